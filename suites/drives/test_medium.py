"""What the medium holds counts, and not the page cache or an empty mount point."""

import random

BODY = random.Random(1).randbytes(600_000)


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
    server.start()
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
