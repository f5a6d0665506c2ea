"""A server, and file systems on loop devices for it to run on."""

import http.client
import json
import mmap
import os
import subprocess
from pathlib import Path
from typing import Any

BINARY = os.environ["HIERCODE_BINARY"]
TOPOLOGY = Path(__file__).parents[2] / "topologies" / "four-sites.toml"
ENVIRONMENT = {"PATH": os.environ["PATH"]}
VOLUME_BYTES = 256 << 20
SECONDS = 60


def run(*words: object) -> None:
    subprocess.run([str(word) for word in words], check=True, timeout=SECONDS)


class Volume:
    """An ext4 file system, whose medium is a file."""

    def __init__(self, parent: Path) -> None:
        self.medium = parent / "medium"
        self.folder = parent / "volume"
        self.folder.mkdir()
        run("truncate", "--size", VOLUME_BYTES, self.medium)
        run("mkfs.ext4", "-q", "-b", 4096, self.medium)
        self.mount()

    def mount(self) -> None:
        run("mount", "-o", "loop", self.medium, self.folder)

    def unmount(self) -> None:
        if self.folder.is_mount():
            run("umount", self.folder)

    def spoil(self, stored: bytes) -> None:
        """Flips a bit wherever the medium has these bytes. The file system's cache keeps them."""
        with self.medium.open("r+b") as file, mmap.mmap(file.fileno(), 0) as medium:
            assert medium.find(stored) >= 0
            while (place := medium.find(stored)) >= 0:
                medium[place + len(stored) - 1] ^= 1


class Server:
    def __init__(self, data: Path) -> None:
        self.serve = [BINARY, "serve", str(TOPOLOGY), "--data-dir", str(data)]
        self.serve += ["--listen", "127.0.0.1:0", "--no-upkeep"]
        self.data = data
        self.address = ""
        self.process: subprocess.Popen[str] | None = None

    def start(self, *flags: str) -> None:
        self.process = subprocess.Popen(
            [*self.serve, *flags], env=ENVIRONMENT, stdout=subprocess.PIPE, text=True
        )
        assert self.process.stdout is not None
        self.address = self.process.stdout.readline().strip().removeprefix("listening on http://")

    def exit_code(self) -> int:
        assert self.process is not None
        return self.process.wait(SECONDS)

    def stop(self) -> None:
        if self.process is not None:
            self.process.terminate()
            self.exit_code()

    def request(self, method: str, target: str, body: bytes | None = None) -> bytes:
        assert self.address, "the server has not started"
        connection = http.client.HTTPConnection(self.address, timeout=SECONDS)
        connection.request(method, target, body)
        answer = connection.getresponse()
        assert answer.status == 200, answer.read()
        return answer.read()

    def command(self, *words: str) -> Any:
        """Runs a command that must succeed, and gives its JSON."""
        line = [BINARY, *words, "--json", "--endpoint", f"http://{self.address}"]
        return json.loads(subprocess.check_output(line, env=ENVIRONMENT, timeout=SECONDS))
