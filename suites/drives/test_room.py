"""Drives that are unequal or full."""

import random
from itertools import count

from load import under_load
from volumes import MIB

BODY = random.Random(1).randbytes(2 * MIB)


def fill(server):
    """Gives how many objects were stored before the first 507."""
    for number in count():
        status, answer = server.ask("PUT", f"/box/big-{number}", BODY)
        if status != 200:
            assert status == 507, answer
            return number


def test_drives_of_three_sizes_fill_together(bare_rack):
    sizes = [16 * MIB, 32 * MIB, 64 * MIB] * 4
    for size in sizes:
        bare_rack.add_drive("ams", size)
    folders = [str(drive.folder) for drive in bare_rack.drives["ams"]]
    topology = f"[[node]]\nname = 'ams'\ndata = 4\nparity = 2\ndrives = {folders}"
    bare_rack.server.topology.write_text(topology)
    server = bare_rack.start()
    foretold = server.status()["usable_bytes"]
    stored = fill(server) * len(BODY)
    # Such small drives keep a quarter in reserve.
    assert stored > 0.9 * sum(sizes) * 3 / 4 * 4 / 6
    assert abs(stored - foretold) < stored / 10


def test_one_full_drive_stops_nothing(rack):
    server, drive = rack.start(), rack.drives["ams"][2]
    with under_load(server) as load:
        drive.remount("size=32m")
        with (drive.folder / "ballast").open("wb") as ballast:
            ballast.write(bytes(24 * MIB))
        assert server.await_state(2, "full", 10)["cause"] == "space"
        load.carry_on()
    load.check_store_is_whole()


def test_a_full_store_is_cured_by_deleting_and_by_adding_drives(bare_rack):
    bare_rack.equip(16 * MIB)
    server = bare_rack.start()
    stored = fill(server)
    assert server.status()["usable_bytes"] < 3 * len(BODY)
    bare_rack.add_drive("ams", 4 * MIB)
    assert not server.command("apply", bare_rack.write_topology(parity=4))["fits"]

    for number in range(0, stored, 2):
        server.request("DELETE", f"/box/big-{number}")
    server.command("settle")
    assert fill(server) > stored / 4

    for node in bare_rack.drives:
        for _ in range(4):
            bare_rack.add_drive(node, 64 * MIB)
    server.command("apply", bare_rack.write_topology(), "--yes")
    with under_load(server) as load:
        assert all(server.ask("PUT", f"/box/more-{n}", BODY)[0] == 200 for n in range(20))
    load.check_store_is_whole()
