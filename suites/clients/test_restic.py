import json
import random

from rig import assert_same_tree


def test_backup_prune_check_and_restore(server, tree, tmp_path):
    trust = ["--cacert", server.certificate] if server.mode == "https" else []

    def restic(*arguments):
        repository = ["--no-cache", "--repo", f"s3:{server.url}/backups"]
        return server.run("restic", *repository, *trust, *arguments, RESTIC_PASSWORD="x")

    def assert_restores(name):
        assert "no errors were found" in restic("check", "--read-data")
        restic("restore", "latest", "--target", tmp_path / name)
        assert_same_tree(tmp_path / name / tree.relative_to("/"), tree)

    restic("init", "--option", "s3.region=ams")
    restic("backup", tree)
    (tree / "large").write_bytes(random.Random(2).randbytes(18 << 20))
    restic("backup", tree)
    restic("forget", "--keep-last", "1", "--prune")
    assert len(json.loads(restic("snapshots", "--json"))) == 1
    assert_restores("healthy")

    server.lose_node("ams")
    assert_restores("degraded")
