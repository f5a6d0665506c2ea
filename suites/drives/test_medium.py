"""What the medium holds counts, and not the page cache or an empty mount point."""

import random
from pathlib import Path

import pytest

from server import Server, wait_until
from volumes import Ext4, run

BODY = random.Random(1).randbytes(600_000)
TOPOLOGY = Path(__file__).parents[2] / "topologies" / "four-sites.toml"


@pytest.fixture
def volume(tmp_path):
    volume = Ext4(tmp_path / "volume")
    yield volume
    volume.unmount()


@pytest.fixture
def server(volume, tmp_path):
    """`four-sites` on the volume, with the empty bucket `box`."""
    server = Server(TOPOLOGY, volume.folder / "data", tmp_path / "log")
    server.start("--no-upkeep")
    server.request("PUT", "/box")
    yield server
    server.stop()


def test_a_scrub_finds_damage_under_the_page_cache(volume, server):
    server.request("PUT", "/box/file", BODY)
    marker = server.data / "ams/3/hiercode-drive"
    volume.spoil(BODY[5000:5032])
    volume.spoil(marker.read_bytes())
    # The cache hides both.
    assert server.request("GET", "/box/file") == BODY
    assert server.command("status")["repair_queue"] == 0

    assert server.command("scrub")["bad_chunks"] == 1
    assert server.command("heal")["complete"]

    server.stop()
    volume.unmount()
    volume.mount()
    server.start("--no-upkeep")
    scrub = server.command("scrub")
    assert (scrub["bad_chunks"], scrub["missing_chunks"]) == (0, 0)
    assert server.command("heal")["drives_down"] == []


def test_no_store_is_made_in_place_of_one_that_is_not_mounted(volume, server):
    server.request("PUT", "/box/file", BODY)
    server.stop()
    volume.unmount()
    server.start("--existing")
    assert server.exit_code() == 2
    assert not any(volume.folder.iterdir())

    volume.mount()
    server.start("--existing")
    assert server.request("GET", "/box/file") == BODY


def test_the_space_of_a_store_that_was_copied_without_holes_comes_back(volume, server, tmp_path):
    for _ in range(20):
        server.request("PUT", "/box/file", BODY)
    # Each start begins new packs, and the older ones are swept once.
    for _ in range(2):
        server.stop()
        server.start("--no-upkeep")
        server.request("PUT", "/box/other", b"x")
        server.command("settle")
    server.stop()
    sparse, copy = allocated_bytes(server.data), tmp_path / "copy"
    run("cp", "-a", "--sparse=never", server.data, copy)
    assert allocated_bytes(copy) > 5 * sparse

    server.data = copy
    server.start("--existing")
    wait_until(lambda: allocated_bytes(copy) < 2 * sparse)
    assert server.request("GET", "/box/file") == BODY


def allocated_bytes(data):
    return sum(pack.stat().st_blocks * 512 for pack in data.glob("*/*/*.pack"))
