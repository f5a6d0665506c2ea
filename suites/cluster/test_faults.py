"""One fault at a time, under a load whose history is checked."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from email.utils import parsedate_to_datetime
from pathlib import Path

from load import Load
from rig import Cluster, Site
from waiting import eventually

# Longer than a lease lasts, so that another daemon takes the upkeep over.
FAULT_SECONDS = 8
CALM_SECONDS = 1.5


@contextmanager
def checked_load(cluster: Cluster, victim: Site | None) -> Iterator[None]:
    """The body of the `with` makes a fault, keeps it for a while and mends it."""
    with Load(cluster.sites.values()) as load:
        time.sleep(CALM_SECONDS)
        since = time.monotonic()
        yield
        time.sleep(CALM_SECONDS)
    others = [name for name, site in cluster.sites.items() if site is not victim]
    load.check_served(others, since + 1, since + FAULT_SECONDS)

    cluster.wait_until_whole()
    returned = victim or cluster["ams"]
    returned.command("heal")
    returned.command("settle")
    load.check_history(returned)
    status = returned.command("status")
    assert (status["repair_queue"], status["unreadable"]) == (0, [])
    # What was written without the victim is now safe from the loss of another site.
    lost, reader = [site for site in cluster.sites.values() if site is not returned][:2]
    lost.kill()
    load.check_history(reader)


def leader(cluster: Cluster) -> str:
    query = "SELECT daemon FROM sessions JOIN leases USING (session) WHERE job = 'tidy'"
    eventually(lambda: cluster.databases[0].sql(query))
    return cluster.databases[0].sql(query)


def test_a_killed_site(four):
    victim = four[leader(four)]
    with checked_load(four, victim):
        victim.kill()
        time.sleep(FAULT_SECONDS)
        four.start(victim.name)


def test_a_site_paused_while_it_leads_upkeep_and_holds_the_writers_lock(four):
    victim = four[leader(four)]
    holders = """SELECT client_addr FROM pg_locks JOIN pg_stat_activity USING (pid)
        WHERE locktype = 'advisory' AND granted"""

    def is_caught_with_the_lock():
        victim.send(signal.SIGSTOP)
        is_caught = four.databases[0].sql(holders) == victim.host.ip
        if not is_caught:
            victim.send(signal.SIGCONT)
        return is_caught

    with checked_load(four, victim):
        eventually(is_caught_with_the_lock, seconds=60)
        time.sleep(FAULT_SECONDS)
        eventually(lambda: leader(four) != victim.name)
        victim.send(signal.SIGCONT)


def test_a_cut_link_is_routed_around(four):
    with checked_load(four, victim=None):
        four.network.cut("ams", ["fra"])
        time.sleep(FAULT_SECONDS)
        status = four["ams"].command("status")
        assert ["ams", "fra"] in status["links_down"]
        assert all(node["reachable"] for node in status["nodes"])
        four.network.mend()


def test_an_isolated_site(four):
    victim = four[leader(four)]
    with checked_load(four, victim):
        four.network.isolate(victim.name)
        time.sleep(FAULT_SECONDS)
        answer = victim.client.request("GET", "/bucket/shared-0")
        assert answer.status == 503 and answer.seconds < 5
        four.network.mend()


def test_skewed_clocks(four):
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    faking = {"LD_PRELOAD": str(library), "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
    for name, offset_seconds in [("fra", 2 * 86400), ("lon", -2 * 86400)]:
        four[name].stop()
        four[name].client.clock_offset_seconds = offset_seconds
        four.launch(name, FAKETIME=f"{offset_seconds:+}", **faking).wait_for_log("listening on")
        shown = parsedate_to_datetime(four[name].client.request("GET", "/").headers["date"])
        assert abs(shown.timestamp() - time.time() - offset_seconds) < 60

    with Load(four.sites.values()) as load:
        since = time.monotonic()
        time.sleep(FAULT_SECONDS)
    load.check_served(four.sites, since, time.monotonic())
    four["ams"].command("settle")
    load.check_history(four["par"])
