"""A server, and the commands that talk to it."""

import http.client
import json
import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

BINARY = os.environ["HIERCODE_BINARY"]
ENVIRONMENT = {"PATH": os.environ["PATH"]}
SECONDS = 60


def wait_until(holds: Callable[[], object], seconds: float = SECONDS) -> None:
    deadline = time.monotonic() + seconds
    while not holds():
        assert time.monotonic() < deadline, f"not within {seconds} s"
        time.sleep(0.2)


class Server:
    def __init__(self, topology: Path, data: Path, log: Path) -> None:
        self.topology, self.data, self.log = topology, data, log
        self.address = ""
        self.process: subprocess.Popen[str] | None = None

    def start(self, *flags: str, under: tuple[str, ...] = ()) -> None:
        """`under` is a command that runs the server, such as `prlimit`."""
        line = [*under, BINARY, "serve", str(self.topology), "--data-dir", str(self.data), *flags]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [*line, "--listen", "127.0.0.1:0"],
                env=ENVIRONMENT,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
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

    def threads_waiting_for_disks(self) -> int:
        assert self.process is not None
        states = subprocess.check_output(["ps", "-Lo", "state=", str(self.process.pid)], text=True)
        return states.count("D")

    def ask(self, method: str, target: str, body: bytes | None = None) -> tuple[int, bytes]:
        assert self.address, "the server has not started"
        connection = http.client.HTTPConnection(self.address, timeout=SECONDS)
        connection.request(method, target, body)
        answer = connection.getresponse()
        return answer.status, answer.read()

    def request(self, method: str, target: str, body: bytes | None = None) -> bytes:
        status, answer = self.ask(method, target, body)
        assert status in (200, 204), answer
        return answer

    def run(self, *words: object) -> subprocess.CompletedProcess[str]:
        line = [BINARY, *map(str, words), "--endpoint", f"http://{self.address}"]
        return subprocess.run(
            line, env=ENVIRONMENT, timeout=SECONDS, capture_output=True, text=True, check=False
        )

    def command(self, *words: object) -> Any:
        """Runs a command that must succeed, and gives its JSON."""
        ended = self.run(*words, "--json")
        assert ended.returncode == 0, ended.stdout + ended.stderr
        return json.loads(ended.stdout)

    def status(self) -> Any:
        return json.loads(self.run("status", "--json").stdout)

    def drive(self, slot: int) -> Any:
        """One of the first node's."""
        return self.status()["nodes"][0]["drives"][slot]

    def await_state(self, slot: int, state: str, seconds: float = SECONDS) -> Any:
        wait_until(lambda: self.drive(slot)["state"] == state, seconds)
        return self.drive(slot)
