"""How daemons find and trust each other."""

import socket
from contextlib import suppress

import pytest

from rig import CLUSTER_SECRET
from s3 import Client
from waiting import eventually

ALL_PROTOCOLS = 3
SO_RCVBUFFORCE = 33


def reachable(site):
    return {node["name"] for node in site.command("status")["nodes"] if node["reachable"]}


def test_daemons_start_in_any_order_and_before_postgres(cluster):
    cluster.use("four-sites")
    database = cluster.add_database()
    for name in ["par", "fra"]:
        cluster.launch(name).wait_for_log("the catalog is unreachable")
    assert cluster["par"].client.request("GET", "/").status == 503
    cluster["fra"].stop()

    database.start()
    cluster["par"].wait_for_log("listening on")
    cluster.start("lon", "ams", "fra")
    cluster["par"].client.put("/bucket")
    cluster.fill()
    cluster.read_all(cluster["lon"])


@pytest.mark.postgres
def test_a_wrong_secret_or_another_store_is_kept_out(four):
    four["par"].stop()
    four.launch("par", HIERCODE_CLUSTER_SECRET="a-secret-of-another-cluster")
    four["par"].wait_for_log("another HIERCODE_CLUSTER_SECRET")
    four["par"].wait_for_log("listening on")
    assert reachable(four["ams"]) == {"ams", "fra", "lon"}
    assert reachable(four["par"]) == {"par"}
    four.store(four["ams"], "kept-out", 1000)
    assert four["par"].client.request("GET", "/bucket/kept-out").status == 503

    four["par"].stop()
    four["par"].data = four.folder / "other-drives"
    four.add_database("db2").start()
    four.launch("par").wait_for_log("belongs to another store")
    assert reachable(four["ams"]) == {"ams", "fra", "lon"}


def test_neither_data_nor_the_secret_is_readable_on_the_wire(four):
    four["fra"].stop()
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ALL_PROTOCOLS)) as tap:
        tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 64 << 20)
        tap.bind(("fra", 0))
        four.start("fra")
        text = b"for the owner's eyes only. " * 10_000
        four["ams"].client.put("/bucket/text", text, home="fra")
        tap.setblocking(False)
        captured = bytearray()
        with suppress(BlockingIOError):
            while len(captured) < 64 << 20:
                captured += tap.recv(1 << 17)
    assert len(captured) > len(text) and b"hiercode peer" in captured
    assert b"eyes only" not in captured and CLUSTER_SECRET.encode() not in captured


def test_s3_can_have_another_address_than_the_node(four):
    four.fill()
    for name, listen in [("ams", f"{four['ams'].host.ip}:8000"), ("fra", "0.0.0.0:9000")]:
        four[name].stop()
        four.launch(name, "--listen", listen).wait_for_log(f"listening on http://{listen}")
    assert b"only for the other daemons" in four["ams"].client.request("GET", "/").body
    four["ams"].client = Client(f"{four['ams'].host.ip}:8000")
    eventually(lambda: len(reachable(four["lon"])) == 4)
    four.read_all(four["ams"])
    four.read_all(four["fra"])
