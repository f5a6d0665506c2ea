"""What crosses the links, and which links it crosses."""

import time

import pytest

from network import SHORT_ROUND_TRIP_MS
from rig import Cluster, Site
from waiting import eventually

READS = 4
# The headers of IP, TCP, TLS and HTTP, the requests, and jitter in the daemons' pings.
SLACK_CHUNKS = 0.25


def data_drives_first(site: Site, key: str) -> list[dict]:
    segment = site.command("inspect", f"bucket/{key}")["segments"][0]
    return sorted((c for c in segment["chunks"] if c["node"] == key), key=lambda c: c["index"])


def wire_bytes(cluster: Cluster) -> tuple[int, float]:
    sent = sum(site.host.bytes_sent_to_peers() for site in cluster.sites.values())
    return sent, time.monotonic()


def chunks_moved_for_six_read(cluster: Cluster, reader: Site, level: str) -> float:
    """Counted by nftables on all links together, less what the idle daemons send."""
    eventually(lambda: cluster.read(reader, "ams") == level)
    start = wire_bytes(cluster)
    time.sleep(1)
    idle = wire_bytes(cluster)
    for _ in range(READS):
        assert cluster.read(reader, "ams") == level
    end = wire_bytes(cluster)
    chatter = (idle[0] - start[0]) / (idle[1] - start[1]) * (end[1] - idle[1])
    return 6 * (end[0] - idle[0] - chatter) / (READS * len(cluster.objects["ams"]))


def test_chunks_on_the_wire(four):
    ams = four["ams"]
    four.fill()
    ams.command("settle")
    assert len(ams.command("inspect", "bucket/ams")["segments"][0]["stripe_homes"]) == 4
    for site in four.sites.values():
        site.host.add_to("peers", [other.host for other in four.sites.values()])
    drives = [chunk["drive"] for chunk in data_drives_first(ams, "ams")]

    remote = chunks_moved_for_six_read(four, four["fra"], "0")
    assert remote == pytest.approx(6, abs=SLACK_CHUNKS), "the counters miss traffic"
    for lost, level, bound in [(0, "0", 0), (2, "0", 0), (3, "1", 3), (10, "1", 18)]:
        for drive in drives[:lost]:
            ams.command("fail", f"ams:{drive}")
        moved = chunks_moved_for_six_read(four, ams, level)
        print(f"{lost} drives of the home gone: {moved:.2f} chunks moved for 6 read")
        assert moved <= bound + SLACK_CHUNKS

    ams.kill()
    moved = chunks_moved_for_six_read(four, four["fra"], "1")
    print(f"the home gone, read at another site: {moved:.2f} chunks moved for 6 read")
    assert moved <= 18 + SLACK_CHUNKS


def test_twelve_nodes_recover_at_every_level_over_the_declared_links(cluster):
    cluster.use("twelve-nodes")
    cluster.network.set_round_trip(SHORT_ROUND_TRIP_MS)
    cluster.open_only_declared_links()
    cluster.start()
    cluster.wait_until_whole()
    home = cluster["v2"]
    members = home.command("status")["catalog"]["members"]
    assert len(members) == 12
    assert {one["name"] for one in members if one["voter"]} == {"v5", "v6", "v7", "v8", "v9"}
    home.client.put("/bucket")
    cluster.fill()
    home.command("settle")
    assert len(home.command("inspect", "bucket/v2")["segments"][0]["stripe_homes"]) == 12

    chunks, levels = data_drives_first(home, "v2"), []
    for count, chunk in enumerate(chunks, start=1):
        erased = ",".join(str(gone["index"]) for gone in chunks[:count])
        drilled = home.command("drill", cluster.topology, "--erase", f"v2:{erased}")
        planned = next(str(node["level"]) for node in drilled["nodes"] if node["name"] == "v2")
        home.command("fail", f"v2:{chunk['drive']}")
        levels.append(cluster.read(home, "v2"))
        assert levels[-1] == planned
        if planned == "3":
            break
    print("levels as v2 loses drive after drive:", *levels)
    assert {"1", "2", "3"} <= set(levels)
    cluster.read_all(cluster["v12"])
