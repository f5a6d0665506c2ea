"""A second catalog, or a second daemon, beside a cluster that works."""

import shutil

import pytest


def second_database(cluster):
    catalog = cluster.catalog
    database = cluster.add_database("second")
    cluster.catalog = catalog
    database.start()
    return database


@pytest.mark.postgres
def test_no_second_catalog_gets_a_drive_of_a_live_cluster(four):
    four.fill()
    ams, other = four["ams"], second_database(four)
    ams.stop()

    refusal = ams.refusal("rebuild-catalog", *four.place("ams"), "--catalog", other.url)
    assert "a catalog that works" in refusal

    lines = four.databases[0].dump().splitlines()
    other.sql("\n".join(line for line in lines if "DROP " not in line))
    ams.launch(four.topology, "--node", "ams", "--catalog", other.url)
    ams.wait_for_log("runs on another catalog")
    assert ams.exit_code() == 2

    four.start("ams")
    four.wait_until_whole()
    four.read_all(ams)


@pytest.mark.postgres
def test_a_second_daemon_of_a_node_is_refused(four):
    four.fill()
    ams, twin = four["ams"], four["twin"]
    del four.sites["twin"]
    shutil.copytree(ams.data, twin.data)
    flags = ["--node", "ams", "--catalog", four.catalog, "--listen", "0.0.0.0:9000"]
    twin.launch(four.topology, *flags)
    twin.wait_for_log("another daemon is running as node ams")
    assert twin.exit_code() == 2
    four.store(ams, "afterwards", 1000)
    four.read_all(ams)


def test_an_older_copy_of_a_site_is_healed(four):
    ams = four["ams"]
    ams.stop()
    shutil.copytree(ams.data, four.folder / "aside")
    four.start("ams")
    four.wait_until_whole()
    four.fill()
    ams.stop()
    shutil.rmtree(ams.data)
    (four.folder / "aside").rename(ams.data)

    four.start("ams")
    ams.wait_for_log("lacks chunks")
    four["lon"].command("heal")
    four.wait_until_whole()
    four["fra"].kill()
    assert four.read(ams, "ams") == "0"
    four.read_all(ams)
