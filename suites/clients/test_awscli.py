import json
import shutil

from rig import assert_same_tree


def test_sync_up_and_down(server, tree, tmp_path):
    trust = ["--ca-bundle", server.certificate] if server.mode == "https" else []

    def aws(*arguments):
        return server.run("aws", *trust, *arguments)

    def assert_downloads(source, name):
        aws("s3", "sync", source, tmp_path / name)
        assert_same_tree(tmp_path / name, tree)

    aws("s3", "mb", "s3://files", "--region", "ams")
    aws("s3", "sync", tree, "s3://files/tree")
    assert aws("s3", "sync", tree, "s3://files/tree") == ""
    large = aws("s3api", "head-object", "--bucket", "files", "--key", "tree/large")
    assert json.loads(large)["ETag"].endswith('-3"')
    assert "PRE a+b/" in aws("s3", "ls", "s3://files/tree/", "--page-size", "2")

    shutil.rmtree(tree / "xml")
    aws("s3", "sync", "--delete", tree, "s3://files/tree")
    aws("s3", "mb", "s3://copies")
    aws("s3", "sync", "s3://files/tree", "s3://copies/tree")
    assert_downloads("s3://files/tree", "healthy")

    server.lose_node("ams")
    assert_downloads("s3://files/tree", "degraded")
    assert_downloads("s3://copies/tree", "copied")
    aws("s3", "rb", "--force", "s3://copies")
    assert aws("s3", "ls").split()[2:] == ["files"]
