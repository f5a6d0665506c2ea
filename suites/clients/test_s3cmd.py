from rig import ACCESS_KEY, SECRET_KEY, assert_same_tree


def test_sync_copy_and_modify(server, tree, tmp_path):
    address = f"127.0.0.1:{server.port}"
    settings = {
        "access_key": ACCESS_KEY,
        "secret_key": SECRET_KEY,
        "host_base": address,
        "host_bucket": address,
        "use_https": server.mode == "https",
        "ca_certs_file": server.certificate if server.mode == "https" else "",
    }
    config = tmp_path / "s3cfg"
    lines = [f"{name} = {value}\n" for name, value in settings.items()]
    config.write_text("[default]\n" + "".join(lines))

    def s3cmd(*arguments):
        return server.run("s3cmd", "--config", config, *arguments)

    s3cmd("mb", "s3://files")
    s3cmd("sync", f"{tree}/", "s3://files/tree/")
    assert "upload:" not in s3cmd("sync", f"{tree}/", "s3://files/tree/")
    assert "s3://files/tree/a+b/" in s3cmd("ls", "s3://files/tree/")
    s3cmd("mv", "s3://files/tree/large", "s3://files/moved")
    s3cmd("cp", "s3://files/moved", "s3://files/tree/large")
    s3cmd("modify", "--add-header=cache-control:no-cache", "s3://files/tree/large")

    server.lose_node("ams")
    s3cmd("sync", "s3://files/tree/", f"{tmp_path}/degraded/")
    assert_same_tree(tmp_path / "degraded", tree)
    s3cmd("rb", "--recursive", "s3://files")
    assert s3cmd("ls") == ""
