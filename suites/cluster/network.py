"""Hosts in network namespaces, at a distance from each other.

The tests sit on the bridge that joins the hosts, and so are close to each. The hosts reach each
other only through the tests' namespace, which routes their packets through `delay.py`.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

COMMAND_SECONDS = 120
ROUND_TRIP_MS = 30
# For tests in which a step takes many round trips: on PostgreSQL, or over many relays.
SHORT_ROUND_TRIP_MS = 4
BRIDGE = "lan"
DELAY = "delay"
SUBNET = "10.77.0"
CLIENT_IP = f"{SUBNET}.254"
RULES = """
table ip faults {
  set cut { type ipv4_addr; }
  set peers { type ipv4_addr; }
  counter sent {}
  chain input { type filter hook input priority 0; ip saddr @cut drop; }
  chain output { type filter hook output priority 0; oifname "eth0" ip daddr @peers counter name sent; }
}
"""


def run(*command: object, stdin: str = "") -> str:
    words = [str(word) for word in command]
    done = subprocess.run(
        words, input=stdin, capture_output=True, text=True, timeout=COMMAND_SECONDS, check=False
    )
    assert done.returncode == 0, f"{words} failed:\n{done.stdout}\n{done.stderr}"
    return done.stdout


class Host:
    def __init__(self, name: str, number: int) -> None:
        self.name = name
        self.ip = f"{SUBNET}.{number}"
        self.prefix = ["nsenter", f"--net=/run/netns/{name}"]
        outside = f"""netns add {name}
            link add {name} type veth peer name eth0 netns {name}
            link set {name} master {BRIDGE} up"""
        run("ip", "-batch", "-", stdin=outside)
        inside = f"""address add {self.ip}/32 dev eth0
            link set eth0 up
            link set lo up
            route add {CLIENT_IP} dev eth0
            route add {SUBNET}.0/24 via {CLIENT_IP}"""
        run(*self.prefix, "ip", "-batch", "-", stdin=inside)
        self.nft(RULES)

    def nft(self, rules: str) -> None:
        run(*self.prefix, "nft", "-f", "-", stdin=rules)

    def add_to(self, name: str, others: Iterable["Host"]) -> None:
        self.nft("\n".join(f"add element ip faults {name} {{ {host.ip} }}" for host in others))

    def bytes_sent_to_peers(self) -> int:
        listing = json.loads(run(*self.prefix, "nft", "-j", "list", "counters"))
        return sum(row["counter"]["bytes"] for row in listing["nftables"] if "counter" in row)


class Network:
    def __init__(self) -> None:
        self.hosts: dict[str, Host] = {}
        self._delay = subprocess.Popen(
            [sys.executable, Path(__file__).with_name("delay.py"), DELAY],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )
        assert self._delay.stdout is not None and self._delay.stdout.readline() == b"ready\n"
        # Late packets would look like faults, so it goes before the daemons.
        os.setpriority(os.PRIO_PROCESS, self._delay.pid, -10)
        self.set_round_trip(ROUND_TRIP_MS)
        settings = Path("/proc/sys/net/ipv4")
        (settings / "ip_forward").write_text("1")
        for device in ["all", "default", DELAY]:
            (settings / "conf" / device / "rp_filter").write_text("0")
        bridge = f"""link add {BRIDGE} address 02:00:00:00:00:01 type bridge
            address add {CLIENT_IP}/24 dev {BRIDGE}
            link set {BRIDGE} up
            link set lo up
            link set {DELAY} up txqueuelen 10000
            rule add iif {BRIDGE} lookup 1
            route add {SUBNET}.0/24 dev {DELAY} table 1"""
        run("ip", "-batch", "-", stdin=bridge)

    def set_round_trip(self, milliseconds: float) -> None:
        assert self._delay.stdin is not None
        self._delay.stdin.write(f"{milliseconds / 2}\n".encode())

    def host(self, name: str) -> Host:
        if name not in self.hosts:
            self.hosts[name] = Host(name, len(self.hosts) + 1)
        return self.hosts[name]

    def cut(self, name: str, others: Iterable[str]) -> None:
        """Drops packets both ways on arrival, so that senders learn nothing but silence."""
        host, far_ends = self.host(name), [self.host(other) for other in others]
        host.add_to("cut", far_ends)
        for far_end in far_ends:
            far_end.add_to("cut", [host])

    def isolate(self, name: str) -> None:
        """Its own clients still reach it."""
        self.cut(name, self.hosts.keys() - {name})

    def deafen(self, name: str) -> None:
        """Its packets arrive, but it gets none."""
        self.host(name).add_to("cut", self._all_but(name))

    def mute(self, name: str) -> None:
        """It gets packets, but its own are lost."""
        for other in self._all_but(name):
            other.add_to("cut", [self.host(name)])

    def _all_but(self, name: str) -> list[Host]:
        return [host for host in self.hosts.values() if host.name != name]

    def mend(self) -> None:
        for host in self.hosts.values():
            host.nft("flush set ip faults cut")

    def remove(self) -> None:
        steps = [f"link delete {name}\nnetns delete {name}" for name in self.hosts]
        steps += [f"rule delete iif {BRIDGE}", f"link delete {BRIDGE}"]
        self._delay.communicate(timeout=COMMAND_SECONDS)
        run("ip", "-batch", "-", stdin="\n".join(steps))
