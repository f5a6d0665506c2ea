"""Hosts in network namespaces, joined by a bridge. The tests themselves sit on that bridge."""

import json
import subprocess
from collections.abc import Iterable

COMMAND_SECONDS = 120
BRIDGE = "lan"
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
        inside = f"address add {self.ip}/24 dev eth0\nlink set eth0 up\nlink set lo up"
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
        bridge = f"""link add {BRIDGE} address 02:00:00:00:00:01 type bridge
            address add {CLIENT_IP}/24 dev {BRIDGE}
            link set {BRIDGE} up
            link set lo up"""
        run("ip", "-batch", "-", stdin=bridge)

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

    def mend(self) -> None:
        for host in self.hosts.values():
            host.nft("flush set ip faults cut")

    def remove(self) -> None:
        steps = [f"link delete {name}\nnetns delete {name}" for name in self.hosts]
        run("ip", "-batch", "-", stdin="\n".join([*steps, f"link delete {BRIDGE}"]))
