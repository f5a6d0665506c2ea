"""How the replicated catalog is founded, and how its members leave and return."""

import shutil
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from waiting import eventually

# Well past the time after which a majority founds a store.
FOUNDING_SECONDS = 5
KEPT_LOG_ENTRIES = 100


def members(site):
    return {one.pop("name"): one for one in site.command("status")["catalog"]["members"]}


def first_log_entry(site):
    with closing(sqlite3.connect(f"file:{site.replica}/log.db?mode=ro", uri=True)) as log:
        return log.execute("SELECT min(number) FROM entries").fetchone()[0]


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


@pytest.mark.parametrize("is_trimmed", [False, True])
def test_a_site_returns_with_a_blank_catalog_folder(cluster, is_trimmed):
    cluster.use("four-sites")
    for site in cluster.sites.values() if is_trimmed else []:
        site.environment["HIERCODE_KEPT_LOG_ENTRIES"] = str(KEPT_LOG_ENTRIES)
    cluster.start_with_bucket()
    blank = cluster.leader()
    writer, lost, _ = others = cluster.all_but(blank)
    cluster.store(blank, "before", 100_000)
    blank.kill()
    shutil.rmtree(blank.replica)
    missed = [f"missed-{number}" for number in range(2 * KEPT_LOG_ENTRIES if is_trimmed else 1)]
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(lambda key: cluster.store(writer, key, 0), missed))
    eventually(lambda: all((first_log_entry(site) > 1) == is_trimmed for site in others))
    eventually(lambda: not members(writer)[blank.name]["up"])

    cluster.start(blank.name)
    assert blank.command("status")["objects"] == len(cluster.objects)
    cluster.wait_until_whole()
    blank.command("heal")
    eventually(lambda: members(writer)[blank.name] == {"voter": True, "up": True, "lag": 0})
    # There is now no majority without its vote.
    lost.kill()
    cluster.store(blank, "afterwards", 1000)
    for key in ["before", missed[-1], "afterwards"]:
        cluster.read(blank, key)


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
