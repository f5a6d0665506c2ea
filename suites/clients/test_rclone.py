import shutil

from rig import assert_same_tree


def test_sync_check_and_copy(server, tree, tmp_path):
    trust = ["--ca-cert", server.certificate] if server.mode == "https" else []
    remote = {
        "RCLONE_CONFIG_STORE_TYPE": "s3",
        "RCLONE_CONFIG_STORE_PROVIDER": "Other",
        "RCLONE_CONFIG_STORE_ENV_AUTH": "true",
        "RCLONE_CONFIG_STORE_ENDPOINT": server.url,
    }

    def rclone(*arguments):
        # A retry would hide a wrong answer.
        once = ["--retries=1", "--low-level-retries=1"]
        return server.run("rclone", *once, *trust, *arguments, **remote)

    def assert_downloads(source, name):
        rclone("sync", source, tmp_path / name)
        assert_same_tree(tmp_path / name, tree)

    rclone("mkdir", "store:files", "--s3-location-constraint=ams")
    rclone("sync", tree, "store:files/tree", "--s3-upload-cutoff=8M")
    rclone("check", tree, "store:files/tree")

    # A new time alone makes rclone copy the object onto itself.
    (tree / "empty").touch()
    (tree / "large").touch()
    shutil.rmtree(tree / "xml")
    rclone("sync", tree, "store:files/tree", "--s3-list-chunk=3")
    assert sorted(rclone("lsl", "store:files/tree").splitlines()) == sorted(
        rclone("lsl", tree).splitlines()
    )
    rclone("sync", "store:files/tree", "store:copies/tree")
    assert_downloads("store:files/tree", "healthy")

    server.lose_node("ams")
    assert_downloads("store:files/tree", "degraded")
    rclone("check", "--download", tree, "store:copies/tree")
    rclone("purge", "store:copies")
    assert rclone("lsf", "store:") == "files/\n"
