"""Clients at every site that read and write the same keys, and keep a history."""

import hashlib
import random
import time
from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from http.client import HTTPException
from threading import Event
from typing import Self

from history import ABSENT, Operation, check_register
from rig import Site
from s3 import Answer
from waiting import eventually

CLIENTS_PER_SITE = 2
MAX_REQUESTS_PER_CLIENT = 5000
PAUSE_SECONDS = 0.05
SHARED_KEYS = 6
SIZES = [100, 5_000, 60_000, 300_000]
WATCHED_KEY = "watched"


@dataclass
class Request:
    site: str
    method: str
    began: float
    seconds: float
    problem: str


class Load:
    def __init__(self, sites: Iterable[Site]) -> None:
        self.sites = list(sites)
        self.histories: dict[str, list[Operation]] = defaultdict(list)
        self.requests: list[Request] = []
        self._stop = Event()
        self._threads = ThreadPoolExecutor(len(self.sites) * CLIENTS_PER_SITE + 1)

    def __enter__(self) -> Self:
        clients = enumerate(self.sites * CLIENTS_PER_SITE)
        self._clients = [self._threads.submit(self._work, *client) for client in clients]
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        for client in self._clients:
            client.result()

    def plant(self, home: Site) -> None:
        """Writes an object that its home could serve alone, and so could serve stale."""
        self._write(home, WATCHED_KEY, b"before the fault", home.name)

    def tempt(self, writer: Site, reader: Site) -> None:
        """Replaces the planted object, and then at once asks for it where the fault is."""
        self._write(writer, WATCHED_KEY, b"after the fault", writer.name)
        self._clients.append(self._threads.submit(self._read, reader, WATCHED_KEY))

    def _work(self, number: int, site: Site) -> None:
        chance = random.Random(number)
        for step in range(MAX_REQUESTS_PER_CLIENT):
            if self._stop.wait(PAUSE_SECONDS):
                return
            shared = f"shared-{chance.randrange(SHARED_KEYS)}"
            if chance.random() < 0.5:
                self._read(site, chance.choice([shared, *list(self.histories)[-SHARED_KEYS:]]))
            else:
                # A key that is written only once cannot have its loss hidden by a later write.
                key = chance.choice([shared, shared, f"once-{number}-{step}"])
                home = chance.choice(["", *(other.name for other in self.sites)])
                self._write(site, key, chance.randbytes(chance.choice(SIZES)), home)

    def _write(self, site: Site, key: str, body: bytes, home: str) -> None:
        began = time.monotonic()
        answer = self._send(site, "PUT", key, body, home)
        ended = [time.monotonic()] if answer else []
        self.histories[key].append(Operation(True, digest(body), began, *ended))

    def _read(self, site: Site, key: str) -> None:
        began = time.monotonic()
        answer = self._send(site, "GET", key)
        if answer:
            value = digest(answer.body) if answer.status == 200 else ABSENT
            self.histories[key].append(Operation(False, value, began, time.monotonic()))

    def _send(
        self, site: Site, method: str, key: str, body: bytes = b"", home: str = ""
    ) -> Answer | None:
        began = time.monotonic()
        try:
            answer = site.client.request(method, f"/bucket/{key}", body, home)
            is_definite = answer.status == 200 or b"<Code>NoSuchKey" in answer.body
            problem = "" if is_definite else f"{answer.status} {answer.body.decode()}"
        except (OSError, HTTPException) as error:
            problem = repr(error)
        self.requests.append(Request(site.name, method, began, time.monotonic() - began, problem))
        return None if problem else answer

    def check_history(self, reader: Site) -> None:
        """Reads every key once more. No acknowledged write is lost, no read stale or wrong."""
        earlier = len(self.requests)
        list(self._threads.map(lambda key: self._read(reader, key), list(self.histories)))
        assert [request for request in self.requests[earlier:] if request.problem] == []
        for history in self.histories.values():
            check_register(history)

    def wait_until_served(self, sites: Iterable[Site]) -> None:
        """Waits until each of these sites has served a read and a write that begin from now on."""
        since, wanted = time.monotonic(), {(s.name, m) for s in sites for m in ["GET", "PUT"]}

        def served() -> set[tuple[str, str]]:
            recent = (one for one in self.requests if one.began > since and not one.problem)
            return {(request.site, request.method) for request in recent}

        def all_are_served() -> bool:
            waiting = wanted - served()
            assert not waiting, (waiting, [one for one in self.requests if one.problem][-4:])
            return True

        eventually(all_are_served)

    def check_no_failure(self, sites: Iterable[Site], except_for: str | None = None) -> None:
        names = {site.name for site in sites}
        requests = [request for request in self.requests if request.site in names]
        problems = [request.problem for request in requests if request.problem]
        unexcused = [text for text in problems if not (except_for and except_for in text)]
        assert not unexcused, unexcused
        slowest = max(request.seconds for request in requests)
        print(f"{len(requests)} requests; the slowest took {slowest:.2f} s")


def digest(body: bytes) -> str:
    return hashlib.sha256(body).hexdigest()[:16]
