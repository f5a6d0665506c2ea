"""A cluster of real daemons, each on a host of its own."""

import json
import os
import random
import re
import shutil
import signal
import subprocess
import tomllib
from pathlib import Path
from typing import Any

from network import COMMAND_SECONDS, SHORT_ROUND_TRIP_MS, Host, Network
from postgres import Postgres
from s3 import ACCESS_KEY, SECRET_KEY, Client
from waiting import eventually

BINARY = os.environ["HIERCODE_BINARY"]
TOPOLOGIES = Path(__file__).parents[2] / "topologies"
PORT = 9000
CLUSTER_SECRET = "known-to-the-daemons-of-this-suite"
ENVIRONMENT = {
    "PATH": os.environ["PATH"],
    "HIERCODE_ACCESS_KEY": ACCESS_KEY,
    "HIERCODE_SECRET_KEY": SECRET_KEY,
    "HIERCODE_CLUSTER_SECRET": CLUSTER_SECRET,
}
FULL_SEGMENT_BYTES = 6 * 512 * 1024


class Site:
    def __init__(self, host: Host, folder: Path) -> None:
        self.host = host
        self.name = host.name
        self.data = folder / host.name
        self.log = folder / f"{host.name}.log"
        self.client = Client(f"{host.ip}:{PORT}")
        self.replica = self.data / host.name / "catalog"
        self.environment = dict(ENVIRONMENT)
        self.process: subprocess.Popen[bytes] | None = None

    def launch(self, topology: Path, *flags: str, **environment: str) -> None:
        serve = [BINARY, "serve", str(topology), "--data-dir", str(self.data), *flags]
        self._log_start = self.log.stat().st_size if self.log.exists() else 0
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                self.host.prefix + serve, env=self.environment | environment, stdout=log, stderr=log
            )

    def wait_for_log(self, text: str) -> None:
        eventually(lambda: text.encode() in self.log.read_bytes()[self._log_start :])

    def send(self, number: signal.Signals) -> None:
        assert self.process is not None
        self.process.send_signal(number)

    def exit_code(self) -> int:
        assert self.process is not None
        return self.process.wait(COMMAND_SECONDS)

    def stop(self) -> None:
        self.send(signal.SIGTERM)
        assert self.exit_code() == 0

    def kill(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    def command(self, *words: object) -> Any:
        """Runs a command on this host, and gives its JSON."""
        done = self._run(*words)
        assert done.returncode == 0, f"{words} failed:\n{done.stdout[-2000:]}\n{done.stderr}"
        return json.loads(done.stdout)

    def refusal(self, *words: object) -> str:
        """Runs a command that must be refused, and gives what it says."""
        done = self._run(*words)
        assert done.returncode == 2, done
        return done.stdout + done.stderr

    def _run(self, *words: object) -> subprocess.CompletedProcess[str]:
        return subprocess.run(
            [*self.host.prefix, BINARY, *map(str, words), "--json"],
            env=self.environment | {"HIERCODE_ENDPOINT": f"http://{self.client.address}"},
            capture_output=True,
            text=True,
            timeout=COMMAND_SECONDS,
            check=False,
        )


class Cluster:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.network = Network()
        self.sites: dict[str, Site] = {}
        self.databases: list[Postgres] = []
        self.topology = Path()
        # Without a URL, the daemons replicate the catalog themselves.
        self.catalog = ""
        self.objects: dict[str, bytes] = {}

    def __getitem__(self, name: str) -> Site:
        if name not in self.sites:
            self.sites[name] = Site(self.network.host(name), self.folder)
        return self.sites[name]

    def use(self, example: str, appended: str = "", removed: str = "") -> None:
        """Gives the nodes of an example topology hosts and addresses."""

        def with_address(name: re.Match[str]) -> str:
            separator = "\n" if name.string[name.start() - 1] == "\n" else ", "
            return f'{name[0]}{separator}address = "{self[name[1]].client.address}"'

        text = (TOPOLOGIES / f"{example}.toml").read_text()
        if appended:
            links = [f'{{ between = ["{appended}", "{name}"] }},' for name in self.sites]
            text = text.replace("\n]\n", "\n".join(["", *links, "]\n"]), 1)
            text += f'\n[[node]]\nname = "{appended}"\n'
        if removed:
            text = re.sub(rf'(\[\[node]]\nname = |.*between.*)"{removed}".*\n', "", text)
        self.topology = self.folder / f"{example}{appended}{removed}.toml"
        self.topology.write_text(re.sub(r'name = "([\w-]+)"', with_address, text))

    def open_only_declared_links(self) -> None:
        links = [set(link["between"]) for link in tomllib.loads(self.topology.read_text())["link"]]
        for name, site in self.sites.items():
            unlinked = [
                other for other in self.sites if other != name and {name, other} not in links
            ]
            site.host.add_to("cut", [self[other].host for other in unlinked])

    def add_database(self, host: str = "db", standby_of: Postgres | None = None) -> Postgres:
        self.network.set_round_trip(SHORT_ROUND_TRIP_MS)
        self.databases.append(Postgres(self.network.host(host), standby_of))
        self.catalog = self.databases[-1].url
        return self.databases[-1]

    def launch(self, name: str, *flags: str, **environment: str) -> Site:
        catalog = ["--catalog", self.catalog] if self.catalog else []
        self[name].launch(self.topology, "--node", name, *catalog, *flags, **environment)
        return self[name]

    def start(self, *names: str) -> None:
        for site in [self.launch(name) for name in names or self.sites]:
            site.wait_for_log("listening on")

    def start_with_bucket(self) -> None:
        self.start()
        self.wait_until_whole()
        next(iter(self.sites.values())).client.put("/bucket")

    def stop(self, *names: str) -> None:
        for name in names or self.sites:
            self[name].stop()

    def place(self, name: str) -> list[object]:
        """The arguments of a command that works on a stopped daemon's folder."""
        return [self.topology, "--node", name, "--data-dir", self[name].data]

    def all_but(self, *sites: Site) -> list[Site]:
        return [site for site in self.sites.values() if site not in sites]

    def leader(self) -> Site:
        """Of the replicated catalog."""
        asked = next(iter(self.sites.values()))
        return self[eventually(lambda: asked.command("status")["catalog"]["leader"])]

    def wait_until_whole(self) -> None:
        for site in self.sites.values():
            eventually(lambda site=site: is_whole(site.command("status")))  # type: ignore[misc]

    def fill(self, segments: int = 1) -> None:
        """Gives every node as much data as the others, so that it folds into full stripes."""
        for name, site in self.sites.items():
            self.store(site, name, segments * FULL_SEGMENT_BYTES)

    def store(self, site: Site, key: str, size: int) -> None:
        body = random.Random(key).randbytes(size)
        site.client.put(f"/bucket/{key}", body, home=site.name)
        self.objects[key] = body

    def read(self, site: Site, key: str) -> str:
        return site.client.expect(f"/bucket/{key}", self.objects[key])

    def read_all(self, site: Site) -> None:
        for key in self.objects:
            self.read(site, key)

    def remove(self) -> None:
        for site in self.sites.values():
            site.kill()
        for database in self.databases:
            database.remove()
        self.network.remove()
        shutil.rmtree(self.folder)


def is_whole(status: Any) -> bool:
    """It fails rather than give false, so that the failure says what is missing."""
    states = {(node["name"], one["state"]) for node in status["nodes"] for one in node["drives"]}
    missing = [(name, state) for name, state in states if state != "ok"]
    missing += [member for member in status["catalog"]["members"] if not member["up"]]
    missing += status["links_down"]
    assert not missing, missing
    return True
