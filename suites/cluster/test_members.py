"""How the replicated catalog is founded, and how its members leave and return."""

import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from waiting import eventually

# Well past the time after which a majority founds a store.
FOUNDING_SECONDS = 5
# More commands than the log keeps.
TRIMMING_WRITES = 1000


def members(site):
    return {one.pop("name"): one for one in site.command("status")["catalog"]["members"]}


def assert_does_not_serve(site):
    time.sleep(FOUNDING_SECONDS)
    assert eventually(lambda: site.client.request("GET", "/")).status == 503


def test_daemons_start_in_any_order_and_the_fourth_late(cluster):
    cluster.use("four-sites")
    par, *_ = [cluster.launch(name) for name in ["par", "fra"]]
    assert_does_not_serve(par)
    cluster.start("lon")
    for name in ["par", "fra"]:
        cluster[name].wait_for_log("listening on")
    par.client.put("/bucket")
    cluster.store(par, "early", 100_000)
    assert not members(par)["ams"]["up"]

    cluster.start("ams")
    cluster.read_all(cluster["ams"])
    cluster.wait_until_whole()
    level = {name: {"voter": True, "up": True, "lag": 0} for name in cluster.sites}
    for site in cluster.sites.values():
        eventually(lambda site=site: members(site) == level)

    def agreed():
        catalogs = [site.command("status")["catalog"] for site in cluster.sites.values()]
        return {(catalog["kind"], catalog["leader"]) for catalog in catalogs}

    eventually(lambda: agreed() == {("replicated", cluster.leader().name)})


@pytest.mark.parametrize("missed", [1, TRIMMING_WRITES])
def test_a_site_returns_with_a_blank_catalog_folder(four, missed):
    four.fill()
    blank = four.leader()
    writer, lost, _ = four.all_but(blank)
    blank.kill()
    shutil.rmtree(blank.replica)
    with ThreadPoolExecutor(32) as pool:
        list(pool.map(lambda number: four.store(writer, f"missed-{number}", 0), range(missed)))
    eventually(lambda: not members(writer)[blank.name]["up"])

    four.start(blank.name)
    assert blank.command("status")["objects"] == len(four.objects)
    four.wait_until_whole()
    blank.command("heal")
    eventually(lambda: members(writer)[blank.name] == {"voter": True, "up": True, "lag": 0})
    # There is now no majority without its vote.
    lost.kill()
    four.store(blank, "afterwards", 1000)
    for key in [*four.sites, f"missed-{missed - 1}", "afterwards"]:
        four.read(blank, key)


def test_a_blank_daemon_alone_starts_no_second_store(four):
    four.fill()
    ams = four["ams"]
    four.stop()
    shutil.rmtree(ams.data)
    assert_does_not_serve(four.launch("ams"))

    four.start("fra", "lon", "par")
    ams.wait_for_log("listening on")
    four.read_all(ams)
    ams.command("replace", "ams:all")
    ams.command("heal")
    four.wait_until_whole()
    assert four.read(ams, "ams") == "0"


def test_stale_reads_at_a_site_that_is_cut_off(four):
    ams, par = four["ams"], four["par"]
    par.stop()
    four.launch("par", "--stale-reads").wait_for_log("listening on")
    four.wait_until_whole()
    four.fill()
    old = four.objects["par"]
    assert "x-hiercode-stale" not in par.client.request("GET", "/bucket/par").headers

    four.network.isolate("par")
    four.store(ams, "par", 1000)
    four.store(ams, "unseen", 1000)
    got, head, listing = (
        par.client.request(*request)
        for request in [("GET", "/bucket/par"), ("HEAD", "/bucket/par"), ("GET", "/bucket")]
    )
    for answer in [got, head, listing]:
        assert answer.status == 200 and float(answer.headers["x-hiercode-stale"]) >= 0
    is_old = got.body == old
    assert is_old and head.headers["content-length"] == str(len(old))
    assert b"<Key>par</Key>" in listing.body and b"unseen" not in listing.body
    for method, key in [("PUT", "refused"), ("DELETE", "refused"), ("GET", "fra")]:
        assert par.client.request(method, f"/bucket/{key}").status == 503

    four.network.mend()
    four.wait_until_whole()
    eventually(lambda: "x-hiercode-stale" not in par.client.request("GET", "/bucket/par").headers)
    four.read_all(par)
