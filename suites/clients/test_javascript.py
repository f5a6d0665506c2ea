def test_buckets_in_host_names(server, tree):
    server.run_javascript("write", tree / "large")
    server.lose_node("ams")
    server.run_javascript("readAndDelete", tree / "large")
