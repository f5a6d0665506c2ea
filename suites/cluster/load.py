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

CLIENTS_PER_SITE = 2
MAX_REQUESTS_PER_CLIENT = 5000
PAUSE_SECONDS = 0.05
SHARED_KEYS = 6
SIZES = [100, 5_000, 60_000, 300_000]
SLOWEST_SECONDS = 5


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
        self._threads = ThreadPoolExecutor(len(self.sites) * CLIENTS_PER_SITE)

    def __enter__(self) -> Self:
        clients = enumerate(self.sites * CLIENTS_PER_SITE)
        self._clients = [self._threads.submit(self._work, *client) for client in clients]
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        for client in self._clients:
            client.result()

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

    def _read(self, site: Site, key: str) -> bool:
        began = time.monotonic()
        answer = self._send(site, "GET", key)
        if answer:
            value = digest(answer.body) if answer.status == 200 else ABSENT
            self.histories[key].append(Operation(False, value, began, time.monotonic()))
        return answer is not None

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
        for key, history in self.histories.items():
            assert self._read(reader, key), self.requests[-1]
            check_register(history)

    def check_served(self, names: Iterable[str], since: float, until: float) -> None:
        """These sites failed no request, were never slow, and did work between the two times."""
        sites = set(names)
        requests = [request for request in self.requests if request.site in sites]
        assert [request for request in requests if request.problem] == []
        slowest = max(requests, key=lambda request: request.seconds)
        assert slowest.seconds < SLOWEST_SECONDS, slowest
        meanwhile = [one for one in requests if since < one.began < until - one.seconds]
        done = {(request.site, request.method) for request in meanwhile}
        assert done == {(site, method) for site in sites for method in ["GET", "PUT"]}
        print(f"{len(requests)} requests; the slowest took {slowest.seconds:.2f} s")


def digest(body: bytes) -> str:
    return hashlib.sha256(body).hexdigest()[:16]
