"""A hiercode server in a temporary folder, and the way to aim clients at it."""

import os
import shutil
import subprocess
from pathlib import Path
from typing import Any
from unittest import mock

import boto3
from botocore.config import Config

TOPOLOGY = Path(__file__).parents[2] / "topologies" / "four-sites.toml"
ACCESS_KEY = "suite-admin"
SECRET_KEY = "a-secret/for+this-suite-only"
HOST_NAMES = "DNS:localhost,DNS:box.localhost,DNS:other.localhost"
TIMEOUT_SECONDS = 300


class Server:
    """Serves in one of three modes: "open", "http" with keys, or "https" with keys."""

    def __init__(self, folder: Path, mode: str) -> None:
        self.folder = folder
        self.mode = mode
        self.certificate = folder / "cert.pem"
        self.port = "0"
        self.flags = self._certify() if mode == "https" else []
        self.start()

    def _certify(self) -> list[str]:
        key = self.folder / "key.pem"
        request = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=suite"
        names = ["-addext", f"subjectAltName=IP:127.0.0.1,{HOST_NAMES}"]
        files = ["-keyout", str(key), "-out", str(self.certificate)]
        subprocess.run(request.split() + names + files, check=True, capture_output=True)
        return ["--tls-cert", str(self.certificate), "--tls-key", str(key)]

    def start(self) -> None:
        keys = {"HIERCODE_ACCESS_KEY": ACCESS_KEY, "HIERCODE_SECRET_KEY": SECRET_KEY}
        self.process = subprocess.Popen(
            [os.environ["HIERCODE_BINARY"], "serve", str(TOPOLOGY), *self.flags]
            + ["--data-dir", str(self.folder / "data")]
            + ["--listen", f"127.0.0.1:{self.port}"],
            env={} if self.mode == "open" else keys,
            stdout=subprocess.PIPE,
            text=True,
        )
        assert self.process.stdout is not None
        with self.process.stdout as greeting:
            first_line = greeting.readline()
        assert first_line.startswith("listening on "), "the server did not start"
        self.url = first_line.split()[-1]
        self.port = self.url.rsplit(":", 1)[1]

    def stop(self) -> None:
        self.process.terminate()
        try:
            assert self.process.wait(TIMEOUT_SECONDS) == 0
        finally:
            self.process.kill()

    def lose_node(self, name: str) -> None:
        self.stop()
        shutil.rmtree(self.folder / "data" / name)
        self.start()

    def peak_memory_mib(self) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) / 1024

    def client_environment(self) -> dict[str, str]:
        """All that a client is told. Nothing of the user's own settings gets through."""
        return {
            "PATH": os.environ["PATH"],
            "HOME": str(self.folder),
            "LC_ALL": "C.UTF-8",
            "AWS_ACCESS_KEY_ID": ACCESS_KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET_KEY,
            "AWS_ENDPOINT_URL": self.url,
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    def run(self, *command: object, **environment: str) -> str:
        done = subprocess.run(
            [str(word) for word in command],
            env=self.client_environment() | environment,
            capture_output=True,
            text=True,
            timeout=TIMEOUT_SECONDS,
            check=False,
        )
        assert done.returncode == 0, f"{command} failed:\n{done.stdout}\n{done.stderr}"
        return done.stdout

    def run_javascript(self, *arguments: object) -> str:
        trust = {"NODE_EXTRA_CA_CERTS": str(self.certificate)} if self.mode == "https" else {}
        return self.run(
            "node",
            Path(__file__).with_name("javascript.cjs"),
            *arguments,
            AWS_ENDPOINT_URL=self.url.replace("127.0.0.1", "localhost"),
            # This SDK does not start without one.
            AWS_REGION="us-east-1",
            NODE_PATH=os.environ["NODE_PATH"],
            **trust,
        )

    def boto3(self, **settings: object) -> Any:
        # A retry would hide a wrong answer.
        config = Config(retries={"total_max_attempts": 1}, **settings)
        trusted = str(self.certificate) if self.mode == "https" else None
        with mock.patch.dict(os.environ, self.client_environment(), clear=True):
            session = boto3.Session()
            return session.client("s3", endpoint_url=self.url, verify=trusted, config=config)


def contents(tree: Path) -> dict[Path, bytes]:
    files = [path for path in tree.rglob("*") if path.is_file()]
    return {path.relative_to(tree): path.read_bytes() for path in files}


def assert_same_tree(actual: Path, expected: Path) -> None:
    found, wanted = contents(actual), contents(expected)
    assert found.keys() == wanted.keys()
    assert [name for name in wanted if found[name] != wanted[name]] == []
