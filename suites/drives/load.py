"""Clients that keep writing, reading and deleting, and check every answer."""

import random
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

from server import Server, wait_until

CLIENTS = 4
KEYS_PER_CLIENT = 12
LENGTHS = (100, 4000, 100_000, 700_000)
# The pause keeps the rate from depending on how fast the machine is.
PAUSE_SECONDS = 0.03
LONGEST_REQUEST_SECONDS = 15


class Load:
    def __init__(self, server: Server) -> None:
        self.server = server
        self.objects: dict[str, bytes] = {}
        self.seconds: list[float] = []
        self.stopping = Event()

    def keep_asking(self, client: int) -> None:
        dice = random.Random(client)
        while not self.stopping.wait(PAUSE_SECONDS):
            target, began = f"/box/{client}-{dice.randrange(KEYS_PER_CLIENT)}", time.monotonic()
            match dice.randrange(8) if target in self.objects else None:
                case 0:
                    self.server.request("DELETE", target)
                    del self.objects[target]
                case 1 | 2 | 3 | 4:
                    assert self.server.request("GET", target) == self.objects[target]
                case _:
                    body = dice.randbytes(dice.choice(LENGTHS))
                    self.server.request("PUT", target, body)
                    self.objects[target] = body
            self.seconds.append(time.monotonic() - began)

    def rate(self) -> float:
        before = len(self.seconds)
        time.sleep(2)
        return (len(self.seconds) - before) / 2

    def carry_on(self) -> None:
        """Waits for some more requests."""
        enough = len(self.seconds) + 60
        wait_until(lambda: len(self.seconds) >= enough)

    def check_objects(self) -> None:
        for target, body in self.objects.items():
            assert self.server.request("GET", target) == body

    def check_store_is_whole(self) -> None:
        assert self.server.command("heal")["complete"]
        scrub = self.server.command("scrub")
        assert (scrub["bad_chunks"], scrub["missing_chunks"]) == (0, 0)
        self.check_objects()


@contextmanager
def under_load(server: Server) -> Iterator[Load]:
    """No request may fail or take long."""
    load = Load(server)
    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(load.keep_asking, client) for client in range(CLIENTS)]
        try:
            load.carry_on()
            yield load
        finally:
            load.stopping.set()
            for client in clients:
                client.result()
    assert max(load.seconds) < LONGEST_REQUEST_SECONDS
    load.check_objects()
