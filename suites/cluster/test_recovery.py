"""The ways to a replicated catalog: from a minority, from another catalog, and from the drives."""

import shutil

import pytest

from rig import PORT, TOPOLOGIES
from waiting import eventually


def fill_and_delete(cluster, site):
    for key in ["deleted", "kept"]:
        cluster.store(site, key, 1_000_000)
    assert site.client.request("DELETE", "/bucket/deleted").status == 204
    del cluster.objects["deleted"]


def assert_whole_and_replicated(cluster):
    """It has all that it had, and goes on without `ams`, where the new catalog began."""
    cluster.wait_until_whole()
    ams, fra, lon, par = cluster.sites.values()
    cluster.read_all(par)
    assert lon.client.request("GET", "/bucket/deleted").status == 404
    ams.command("heal")
    assert ams.command("status")["catalog"]["kind"] == "replicated"
    ams.kill()
    cluster.store(fra, "afterwards", 1000)
    cluster.read_all(lon)


def test_the_most_advanced_of_two_survivors_recovers_the_catalog(four):
    ams, fra, lon, par = four.sites.values()
    four.fill()
    fra.stop()
    assert "majority" in fra.refusal("recover-catalog", *four.place("fra"))
    fill_and_delete(four, ams)
    lon.kill()
    par.kill()
    eventually(lambda: ams.client.request("GET", "/").status == 503)
    assert "ams" in fra.refusal("recover-catalog", *four.place("fra"))

    ams.stop()
    four.launch("fra")
    eventually(lambda: fra.client.request("GET", "/").status == 503)
    ams.command("recover-catalog", *four.place("ams"))
    fra.stop()
    four.start("ams", "fra")
    four.store(fra, "recovered", 1000)
    four.read(ams, "kept")
    four.read(ams, "recovered")

    four.start("lon", "par")
    assert_whole_and_replicated(four)


def test_an_old_majority_that_returns_is_fenced_out(four):
    ams = four["ams"]
    fill_and_delete(four, ams)
    for site in four.sites.values():
        site.kill()
    ams.command("recover-catalog", *four.place("ams"))
    four.start("ams")
    four.store(ams, "kept", 1000)

    four.start("fra", "lon", "par")
    for site in four.all_but(ams):
        four.read(site, "kept")
    assert_whole_and_replicated(four)


def test_an_embedded_store_is_imported(cluster):
    cluster.use("four-sites")
    ams = cluster["ams"]
    ams.launch(TOPOLOGIES / "four-sites.toml", "--listen", f"0.0.0.0:{PORT}")
    ams.wait_for_log("listening on")
    ams.client.put("/bucket")
    fill_and_delete(cluster, ams)
    ams.stop()

    for site in cluster.all_but(ams):
        site.data.mkdir()
        (ams.data / site.name).rename(site.data / site.name)
    ams.command("import-catalog", *cluster.place("ams"), "--from", ams.data / "catalog.db")
    cluster.start()
    assert_whole_and_replicated(cluster)


@pytest.mark.postgres
def test_a_catalog_in_postgres_is_imported(four):
    fill_and_delete(four, four["par"])
    four.stop()
    four["ams"].command("import-catalog", *four.place("ams"), "--from", four.catalog)
    four.databases[0].crash()
    four.catalog = ""
    four.start()
    assert_whole_and_replicated(four)


def test_every_replica_is_lost_and_the_catalog_rebuilt(four):
    ams = four["ams"]
    four.fill()
    fill_and_delete(four, four["par"])
    four.stop()
    for site in four.sites.values():
        shutil.rmtree(site.replica)

    for site in four.all_but(ams):
        four.launch(site.name, "--drives-only").wait_for_log("rebuild-catalog")
    assert ams.command("rebuild-catalog", *four.place("ams"))["objects"] == len(four.objects)
    four.stop("fra", "lon", "par")
    four.start()
    assert_whole_and_replicated(four)
