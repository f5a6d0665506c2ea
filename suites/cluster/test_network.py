import sys

from network import ROUND_TRIP_MS, run

KNOCK = """
import socket, sys, time
began = time.monotonic()
print(socket.socket().connect_ex((sys.argv[1], 9)), (time.monotonic() - began) * 1000)"""
REFUSED = "111"


def test_hosts_are_a_round_trip_apart(cluster):
    near, far = cluster["ams"].host, cluster["fra"].host
    outcome, milliseconds = run(*near.prefix, sys.executable, "-c", KNOCK, far.ip).split()
    assert outcome == REFUSED and float(milliseconds) >= ROUND_TRIP_MS
