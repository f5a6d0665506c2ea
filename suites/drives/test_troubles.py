"""Whatever keeps a drive or the server from its job is named, and requests go round it."""

import os
import socket
import time
from contextlib import ExitStack

import pytest

from load import under_load
from server import wait_until
from volumes import MIB, Tmpfs, Volume, run

# Root without its privileges is bound by permissions like any user.
UNPRIVILEGED = ("setpriv", "--bounding-set=-all", "--inh-caps=-all")


def test_a_frozen_drive_is_taken_out_and_comes_back(rack):
    server = rack.start()
    with under_load(server) as load:
        usual_rate = load.rate()
        with rack.disk.frozen():
            began = time.monotonic()
            wait_until(lambda: "hangs" in server.log.read_text(), 10)
            assert server.await_state(1, "offline")["cause"] == "hung"
            wait_until(lambda: load.rate() >= 0.8 * usual_rate, 30 - (time.monotonic() - began))
            assert b'cause="hung"' in server.request("GET", "/_hiercode/metrics")
            wait_until(lambda: server.threads_waiting_for_disks() <= 17, 5)
        server.await_state(1, "ok")
        wait_until(lambda: load.rate() >= 0.8 * usual_rate, 30)
    load.check_store_is_whole()


def test_a_dead_disk_is_out_although_the_store_is_idle(rack):
    server = rack.start()
    rack.disk.die()
    wait_until(lambda: "ams:1" in server.log.read_text(), 30)
    assert server.await_state(1, "offline")["cause"] == "errors"


def test_a_read_only_drive_is_read_and_written_round(rack):
    server = rack.start()
    with under_load(server) as load:
        rack.disk.turn_read_only()
        assert server.await_state(1, "read-only", 10)["cause"] == "read-only"
        load.carry_on()
    assert server.command("settle")["problems"] == []
    assert server.status()["repair_queue"] == 0


def test_a_drive_without_inodes_is_full(rack):
    server, drive = rack.start(), rack.drives["ams"][2]
    with under_load(server) as load:
        counts = os.statvfs(drive.folder)
        drive.remount(f"nr_inodes={counts.f_files - counts.f_ffree + 1}")
        assert server.await_state(2, "full", 10)["cause"] == "inodes"
        load.carry_on()


@pytest.mark.parametrize(("mode", "state"), [(0o500, "read-only"), (0o000, "offline")])
def test_permissions_are_named(rack, mode, state):
    server, folder = rack.start(under=UNPRIVILEGED), rack.drives["ams"][2].folder
    with under_load(server) as load:
        folder.chmod(mode)
        assert server.await_state(2, state, 10)["cause"] == "permission"
        load.carry_on()
        folder.chmod(0o700)
    server.await_state(2, "ok")
    load.check_store_is_whole()


@pytest.mark.parametrize(
    ("limit", "name"), [("--nofile=64", "open files"), ("--fsize=1000000", "size of files")]
)
def test_a_limit_that_is_too_low_is_refused_at_the_start(rack, limit, name):
    rack.server.start(under=("prlimit", limit))
    assert rack.server.exit_code() == 2
    assert name in rack.server.log.read_text()


def test_running_out_of_descriptors_is_not_blamed_on_drives(rack):
    server = rack.start()
    with under_load(server) as load:
        pass
    limit = ("prlimit", "--pid", server.process.pid)
    run(*limit, "--nofile=8:")
    wait_until(lambda: "limit on open files" in server.log.read_text(), 10)
    run(*limit, "--nofile=1024:")
    status = server.status()
    assert "limit on open files" in status["warnings"][0]
    assert {drive["state"] for node in status["nodes"] for drive in node["drives"]} == {"ok"}
    assert status["repair_queue"] == 0
    load.check_objects()


def test_a_flood_of_connections_leaves_the_drives_their_descriptors(rack):
    server = rack.start(under=("prlimit", "--nofile=128"))
    host, port = server.address.split(":")
    with ExitStack() as stack:
        for _ in range(300):
            stack.enter_context(socket.create_connection((host, int(port))))
        time.sleep(1)
    assert "Too many open files" not in server.log.read_text()


def test_trouble_with_the_disk_of_the_catalog_is_named(rack):
    disk = Tmpfs(rack.server.data, 32 * MIB)
    rack.volumes.append(disk)
    server = rack.start()
    (disk.folder / "ballast").write_bytes(bytes(26 * MIB))
    wait_until(lambda: server.status()["warnings"], 10)
    assert "its file system is full" in server.status()["warnings"][0]
    assert "Healthy" not in server.run("status").stdout

    server.stop()
    disk.remount("ro")
    server.start()
    assert server.exit_code() == 2
    assert "read-only" in server.log.read_text()


def test_drives_on_one_device_are_warned_of(rack):
    rack.drives["fra"][0] = Volume(rack.disk.folder / "other")
    rack.drives["ams"][1] = Volume(rack.disk.folder / "own")
    rack.write_topology()
    server = rack.start()
    [warning] = server.status()["warnings"]
    assert "ams:1, fra:0 are on one device" in warning
    assert warning in " ".join(server.run("status").stdout.split())
    wait_until(lambda: warning in server.log.read_text(), 10)
