"""Hands every packet of a tun device back to it after a delay, for kernels without netem.

Usage: delay.py DEVICE. Each line on stdin sets the delay in milliseconds; it ends with stdin.
"""

import fcntl
import os
import struct
import sys
import time
from collections import deque
from contextlib import suppress
from select import select

TUNSETIFF, TUNSETOFFLOAD = 0x400454CA, 0x400454D0
IFF_TUN, IFF_NO_PI, IFF_VNET_HDR = 0x1, 0x1000, 0x4000
TUN_F_CSUM, TUN_F_TSO4 = 0x1, 0x2
MAX_PACKET_BYTES = 1 << 17
MAX_PACKETS_IN_FLIGHT = 10_000
# Waking for each packet would take a good part of a core from the daemons.
ROUND_SECONDS = 0.001


def open_device(name: str) -> int:
    device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    request = struct.pack("16sH22x", name.encode(), IFF_TUN | IFF_NO_PI | IFF_VNET_HDR)
    fcntl.ioctl(device, TUNSETIFF, request)
    # A burst of TCP's segments then passes as one packet, which Python can keep up with.
    fcntl.ioctl(device, TUNSETOFFLOAD, TUN_F_CSUM | TUN_F_TSO4)
    return device


def carry(device: int) -> None:
    in_flight: deque[tuple[float, bytes]] = deque(maxlen=MAX_PACKETS_IN_FLIGHT)
    delay_seconds, orders = 0.0, sys.stdin.fileno()
    while True:
        wait = max(0, in_flight[0][0] - time.monotonic()) if in_flight else None
        ready, _, _ = select([orders, device], [], [], wait)
        if orders in ready:
            if not (lines := os.read(orders, 4096).split()):
                return
            delay_seconds = float(lines[-1]) / 1000
        with suppress(BlockingIOError):
            for _ in range(MAX_PACKETS_IN_FLIGHT):
                packet = os.read(device, MAX_PACKET_BYTES)
                in_flight.append((time.monotonic() + delay_seconds, packet))
        while in_flight and in_flight[0][0] <= time.monotonic():
            os.write(device, in_flight.popleft()[1])
        time.sleep(ROUND_SECONDS)


if __name__ == "__main__":
    tun = open_device(sys.argv[1])
    print("ready", flush=True)
    carry(tun)
