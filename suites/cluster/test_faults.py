"""One fault at a time, under a load whose history is checked."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from email.utils import parsedate_to_datetime
from pathlib import Path

import pytest

from load import Load
from rig import Cluster, Site
from waiting import eventually

# Longer than a read lease lasts, and than a neighbour may miss pings.
FAULT_SECONDS = 3
# Shorter than a read lease, about as long, and longer than an election.
FLAP_SECONDS = [0.5, 1.5, 2.5]

Fault = Callable[[Cluster, Site], AbstractContextManager[None]]


@contextmanager
def killed(cluster: Cluster, victim: Site) -> Iterator[None]:
    victim.kill()
    yield
    cluster.start(victim.name)


@contextmanager
def paused(_: Cluster, victim: Site) -> Iterator[None]:
    victim.send(signal.SIGSTOP)
    yield
    victim.send(signal.SIGCONT)


@contextmanager
def isolated(cluster: Cluster, victim: Site) -> Iterator[None]:
    cluster.network.isolate(victim.name)
    yield
    for method in ["GET", "PUT"]:
        assert victim.client.request(method, "/bucket/refused").status == 503
    cluster.network.mend()


@contextmanager
def deaf(cluster: Cluster, victim: Site) -> Iterator[None]:
    cluster.network.deafen(victim.name)
    yield
    cluster.network.mend()


@contextmanager
def mute(cluster: Cluster, victim: Site) -> Iterator[None]:
    cluster.network.mute(victim.name)
    yield
    cluster.network.mend()


@contextmanager
def flapping(cluster: Cluster, victim: Site) -> Iterator[None]:
    for seconds in FLAP_SECONDS:
        cluster.network.isolate(victim.name)
        time.sleep(seconds)
        cluster.network.mend()
        time.sleep(1)
    cluster.network.isolate(victim.name)
    yield
    cluster.network.mend()


def check_under_load(cluster: Cluster, victim: Site, fault: Fault) -> Load:
    """The other sites go on and fail no request, and every key is linearizable at all sites."""
    others = cluster.all_but(victim)
    with Load(cluster.sites.values()) as load:
        load.plant(victim)
        load.wait_until_served(load.sites)
        with fault(cluster, victim):
            began = time.monotonic()
            load.tempt(others[0], victim)
            time.sleep(max(0, began + FAULT_SECONDS - time.monotonic()))
            load.wait_until_served(others)
        load.wait_until_served(load.sites)
    # What a site stored while it was alone is only on its own drives when it is cut off again.
    load.check_no_failure(others, "chunks are missing" if fault is flapping else None)
    cluster.wait_until_whole()
    load.check_history(victim)
    return load


def check_healed(cluster: Cluster, returned: Site, load: Load) -> None:
    """What was written without a site becomes safe from the loss of another."""
    returned.command("heal")
    returned.command("settle")
    status = returned.command("status")
    assert (status["repair_queue"], status["unreadable"]) == (0, [])
    lost, reader = cluster.all_but(returned)[:2]
    lost.kill()
    load.check_history(reader)


@pytest.mark.parametrize("fault", [killed, paused, isolated, deaf, mute, flapping])
@pytest.mark.parametrize("role", ["leader", "holder"])
def test_the_others_go_on(four, role, fault):
    leader = four.leader()
    victim = leader if role == "leader" else four.all_but(leader)[-1]
    load = check_under_load(four, victim, fault)
    if (role, fault) == ("leader", killed):
        check_healed(four, victim, load)


def test_voters_that_reach_each_other_only_through_relays(cluster):
    """Without the leader, some of the others are up to three links apart."""
    cluster.use("uneven")
    cluster.open_only_declared_links()
    cluster.start_with_bucket()
    check_under_load(cluster, cluster.leader(), paused)


def test_a_cut_link_of_the_leader_is_routed_around(four):
    leader = four.leader()
    far_end = four.all_but(leader)[-1]

    @contextmanager
    def cut(*_):
        four.network.cut(leader.name, [far_end.name])
        yield
        link = {leader.name, far_end.name}
        eventually(lambda: link in map(set, leader.command("status")["links_down"]))
        eventually(lambda: all(node["reachable"] for node in leader.command("status")["nodes"]))
        four.network.mend()

    check_under_load(four, far_end, cut).check_no_failure([far_end])


def upkeeps_leader(cluster: Cluster) -> str:
    query = "SELECT daemon FROM sessions JOIN leases USING (session) WHERE job = 'tidy'"
    return eventually(lambda: cluster.databases[0].sql(query))


@pytest.mark.postgres
def test_a_site_paused_while_it_holds_the_writers_lock(four):
    holders = """SELECT client_addr FROM pg_locks JOIN pg_stat_activity USING (pid)
        WHERE locktype = 'advisory' AND granted"""
    victim = four[upkeeps_leader(four)]

    def is_caught_with_the_lock():
        victim.send(signal.SIGSTOP)
        is_caught = four.databases[0].sql(holders) == victim.host.ip
        if not is_caught:
            victim.send(signal.SIGCONT)
        return is_caught

    @contextmanager
    def paused_with_the_lock(*_):
        eventually(is_caught_with_the_lock)
        yield
        eventually(lambda: upkeeps_leader(four) != victim.name)
        victim.send(signal.SIGCONT)

    check_healed(four, victim, check_under_load(four, victim, paused_with_the_lock))


def test_skewed_clocks(four):
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    faking = {"LD_PRELOAD": str(library), "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
    for name, offset_seconds in [("fra", 2 * 86400), ("lon", -2 * 86400)]:
        four[name].stop()
        four[name].client.clock_offset_seconds = offset_seconds
        four[name].environment |= faking | {"FAKETIME": f"{offset_seconds:+}"}
        four.start(name)
        shown = parsedate_to_datetime(four[name].client.request("GET", "/").headers["date"])
        assert abs(shown.timestamp() - time.time() - offset_seconds) < 60
    four.wait_until_whole()

    load = check_under_load(four, four["lon"], isolated)
    four["ams"].command("settle")
    load.check_history(four["par"])
