"""Debian's PostgreSQL, on a host of the test network."""

import shutil
import signal
import subprocess
from contextlib import suppress
from functools import cache
from os import kill
from pathlib import Path
from tempfile import mkdtemp

from network import COMMAND_SECONDS, SUBNET, Host, run
from waiting import eventually

PROGRAMS = max(Path("/usr/lib/postgresql").iterdir(), key=lambda path: int(path.name)) / "bin"
AS_POSTGRES = ["setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups"]
PASSWORD = "hush-hush"
SETTINGS = """
listen_addresses = '*'
shared_buffers = 16MB
max_connections = 200
"""


def own_folder() -> Path:
    folder = Path(mkdtemp())
    shutil.chown(folder, "postgres", "postgres")
    return folder


@cache
def blank_data() -> Path:
    data = own_folder()
    options = ["--data-checksums", "--no-sync", "--auth=trust", "--encoding=UTF8", "--locale=C"]
    run(*AS_POSTGRES, PROGRAMS / "initdb", *options, data)
    (data / "postgresql.conf").write_text(SETTINGS)
    (data / "pg_hba.conf").write_text(
        "local all all trust\n"
        f"host all hiercode {SUBNET}.0/24 scram-sha-256\n"
        f"host replication postgres {SUBNET}.0/24 trust\n"
    )
    setup = f"""CREATE ROLE hiercode LOGIN CREATEDB PASSWORD '{PASSWORD}'
        CREATE DATABASE hiercode OWNER hiercode\n"""
    run(*AS_POSTGRES, PROGRAMS / "postgres", "--single", "-F", "-D", data, "postgres", stdin=setup)
    return data


def server_url(*hosts: Host) -> str:
    return f"postgres://hiercode:{PASSWORD}@{','.join(host.ip for host in hosts)}"


class Postgres:
    def __init__(self, host: Host, standby_of: "Postgres | None" = None) -> None:
        self.host = host
        self.folder = own_folder()
        self.data = self.folder / "data"
        self.url = f"{server_url(host)}/hiercode"
        self.process: subprocess.Popen[bytes] | None = None
        if standby_of is None:
            run("cp", "-a", blank_data(), self.data)
        else:
            backup = [PROGRAMS / "pg_basebackup", "-RN", "-c", "fast", "-D", self.data]
            backup += ["--create-slot", "--slot", host.name]
            run(*host.prefix, *AS_POSTGRES, *backup, "-h", standby_of.host.ip, "-U", "postgres")

    def start(self, *settings: str) -> None:
        program = [str(PROGRAMS / "postgres"), "-D", str(self.data), "-k", str(self.folder)]
        program += [f"--{setting}" for setting in settings]
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(
                self.host.prefix + AS_POSTGRES + program, stderr=log, cwd=self.folder
            )
        eventually(lambda: self.sql("SELECT 1") == "1")

    def sql(self, *statements: str, database: str = "hiercode") -> str:
        psql = [PROGRAMS / "psql", "-qAtX", "-v", "ON_ERROR_STOP=1", "-h", self.folder]
        return run(*psql, "-U", "postgres", database, stdin=";\n".join(statements)).strip()

    def configure(self, name: str, value: str) -> None:
        self.sql(f"ALTER SYSTEM SET {name} = '{value}'", "SELECT pg_reload_conf()")

    def dump(self) -> str:
        return run(PROGRAMS / "pg_dump", "--clean", "-h", self.folder, "-U", "postgres", "hiercode")

    def send(self, number: signal.Signals) -> None:
        """Signals the server and all its sessions, as a frozen or lost machine would."""
        assert self.process is not None
        pid = self.process.pid
        kill(pid, signal.SIGSTOP)
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            with suppress(ProcessLookupError):
                kill(int(child), number)
        kill(pid, number)

    def stop(self) -> None:
        assert self.process is not None
        self.process.send_signal(signal.SIGINT)
        self.process.wait(COMMAND_SECONDS)
        self.process = None

    def crash(self) -> None:
        if self.process is not None:
            self.send(signal.SIGKILL)
            self.process.wait()
            self.process = None

    def remove(self) -> None:
        self.crash()
        shutil.rmtree(self.folder)
