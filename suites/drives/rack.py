"""Three sites, with a file system for each drive."""

from itertools import combinations
from pathlib import Path

from server import Server
from volumes import Ext4, Tmpfs, Volume

NODES = ("ams", "fra", "lon")


class Rack:
    """A stripe has four chunks at each site. `ams` has a fifth drive, and its second is ext4."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.drives: dict[str, list[Volume]] = {node: [] for node in NODES}
        self.volumes: list[Volume] = []
        self.server = Server(root / "topology.toml", root / "data", root / "log")

    def equip(self, size: int) -> None:
        for node in NODES:
            for _ in range(5 if node == "ams" else 4):
                self.add_drive(node, size)
        self.drives["ams"][1].unmount()
        self.disk = self.drives["ams"][1] = self.volumes[1] = Ext4(self.volumes[1].folder)
        self.write_topology()

    def add_drive(self, node: str, size: int) -> None:
        self.volumes.append(Tmpfs(self.root / f"drive-{len(self.volumes)}", size))
        self.drives[node].append(self.volumes[-1])

    def write_topology(self, parity: int = 2) -> Path:
        lines = []
        for node, drives in self.drives.items():
            folders = [str(drive.folder) for drive in drives]
            lines += ["[[node]]", f"name = '{node}'", f"drives = {folders}", "data = 2"]
            lines += [f"parity = {parity if node == 'ams' else 2}", "shared = 1"]
        for pair in combinations(NODES, 2):
            lines += ["[[link]]", f"between = {list(pair)}"]
        self.server.topology.write_text("\n".join(lines))
        return self.server.topology

    def start(self, *flags: str, under: tuple[str, ...] = ()) -> Server:
        """With the bucket `box`."""
        self.server.start(*flags, under=under)
        self.server.request("PUT", "/box")
        return self.server

    def dismantle(self) -> None:
        self.server.stop()
        for volume in self.volumes:
            volume.unmount()
