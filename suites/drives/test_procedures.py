"""The procedures of the operations page, step by step while clients are served."""

import shutil

from load import under_load
from server import BINARY, wait_until
from volumes import MIB, Ext4, Tmpfs, run


def test_replace_a_drive_that_works(rack):
    server = rack.start()
    with under_load(server) as load:
        server.command("fail", "ams:1")
        rack.disk.unmount()
        load.carry_on()
        Ext4(rack.disk.folder)
        server.command("replace", "ams:1")
        server.command("heal")
        assert server.drive(1)["state"] == "ok"
    load.check_store_is_whole()


def test_replace_a_dead_drive(rack):
    server = rack.start()
    with under_load(server) as load:
        rack.disk.die()
        server.await_state(1, "offline", 30)
        server.command("fail", "ams:1")
        rack.disk.unmount()
        Ext4(rack.disk.folder)
        server.command("replace", "ams:1")
        server.command("heal")
    load.check_store_is_whole()


def test_drain_a_drive_and_take_it_out_of_the_list(rack):
    server = rack.start()
    with under_load(server) as load:
        drained = server.run("drain", "ams:1")
        assert (drained.returncode, "can be unmounted" in drained.stdout) == (0, True), drained
        rack.disk.unmount()
        load.carry_on()
        del rack.drives["ams"][1]
        server.command("apply", rack.write_topology(), "--yes")
        assert len(server.status()["nodes"][0]["drives"]) == 4
    server.stop()
    server.start("--existing")
    load.check_store_is_whole()
    assert "is not used" not in server.log.read_text()


def test_take_a_dead_drive_out_of_the_list(rack):
    server = rack.start()
    with under_load(server) as load:
        rack.disk.die()
        del rack.drives["ams"][1]
        plan = server.command("apply", rack.write_topology())
        assert plan["removed_drives"] == [f"ams:{rack.disk.folder}"]
        server.command("apply", server.topology, "--yes")
        rack.disk.unmount()
    load.check_store_is_whole()


def test_a_drive_that_stays_out_is_healed_with_no_operator(rack):
    server = rack.start("--heal-after", "2s")
    with under_load(server) as load:
        rack.disk.die()
        wait_until(lambda: server.drive(1)["emptied"])
    assert server.command("scrub")["missing_chunks"] == 0
    load.check_objects()


def test_a_drive_that_is_behind(rack):
    server = rack.start()
    with under_load(server) as load:
        for pack in rack.disk.folder.glob("*.pack"):
            pack.unlink()
        load.carry_on()
        server.command("heal")
    load.check_store_is_whole()


def test_lose_a_site(rack):
    server = rack.start()
    with under_load(server) as load:
        for drive in rack.drives["fra"]:
            run("umount", "--lazy", drive.folder)
        load.carry_on()
        for drive in rack.drives["fra"]:
            Tmpfs(drive.folder)
        server.command("replace", "fra:all")
        server.command("heal")
    load.check_store_is_whole()


def test_lose_the_catalog_after_a_drive_has_left(rack):
    server = rack.start()
    with under_load(server) as load:
        del rack.drives["ams"][1]
        server.command("apply", rack.write_topology(), "--yes")
        rack.disk.unmount()
        load.carry_on()
    server.stop()
    shutil.rmtree(server.data)
    run(BINARY, "rebuild-catalog", server.topology, "--data-dir", server.data)
    server.start("--existing")
    load.check_store_is_whole()


def test_add_drives_and_parity(rack):
    server = rack.start()
    with under_load(server) as load:
        rack.add_drive("ams", 256 * MIB)
        assert server.command("apply", rack.write_topology(parity=3))["fits"]
        server.command("apply", server.topology, "--yes")
        wait_until(lambda: server.drive(5)["allocated_bytes"] > 0)
    load.check_store_is_whole()
