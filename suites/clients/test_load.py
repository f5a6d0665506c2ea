"""256 clients at once. Each checks every answer against what it has itself written."""

import asyncio
import hashlib
import os
import random
import re
import time
from collections import Counter

import pytest

CLIENTS = 256
SECONDS = float(os.environ.get("LOAD_SECONDS", "60"))
MEMORY_LIMIT_MIB = 512
SIZES = {0: 20, 4 << 10: 600, 64 << 10: 300, 1 << 20: 70, 12 << 20: 10}
NOISE = memoryview(random.Random(4).randbytes(max(SIZES) + (1 << 20)))


class SlowDown(Exception):
    pass


class Client:
    def __init__(self, number, port, tally, lock_winners):
        self.random = random.Random(number)
        self.prefix = f"client-{number}/"
        self.port = port
        self.tally = tally
        self.lock_winners = lock_winners
        self.locks_tried = 0
        self.stored = {}
        self.writer = None

    async def call(self, method, target, body=b"", header=""):
        if self.writer is None:
            self.reader, self.writer = await asyncio.open_connection("127.0.0.1", self.port)
        head = f"{method} /load{target} HTTP/1.1\r\nhost: localhost\r\n{header}"
        self.writer.write(f"{head}content-length: {len(body)}\r\n\r\n".encode())
        for start in range(0, len(body), 1 << 18):
            self.writer.write(body[start : start + (1 << 18)])
            await self.writer.drain()

        lines = (await self.reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
        headers = dict(line.split(": ", 1) for line in lines[1:])
        answer = await self.read_body(headers)
        if headers.get("connection") == "close":
            self.close()
        status = int(lines[0].split()[1])
        failed_late = "transfer-encoding" in headers and answer.endswith(b"</Error>")
        if (status == 503 or failed_late) and b"SlowDown" in answer:
            raise SlowDown
        assert not failed_late, answer
        return status, headers, answer

    async def read_body(self, headers):
        if "transfer-encoding" not in headers:
            return await self.reader.readexactly(int(headers.get("content-length", 0)))
        body = b""
        while size := int(await self.reader.readline(), 16):
            body += (await self.reader.readexactly(size + 2))[:size]
        await self.reader.readline()
        return body

    def close(self):
        if self.writer is not None:
            self.writer.close()
            self.writer = None

    def new_body(self):
        [size] = self.random.choices(list(SIZES), list(SIZES.values()))
        start = self.random.randrange(1 << 20)
        return NOISE[start : start + size]

    def some_key(self):
        return f"{self.prefix}{self.random.randrange(4)}"

    async def put(self):
        key, body = self.some_key(), self.new_body()
        assert (await self.call("PUT", f"/{key}", body))[0] == 200
        self.stored[key] = body

    async def get(self):
        key = self.some_key()
        status, _, body = await self.call("GET", f"/{key}")
        assert status == (200 if key in self.stored else 404), body
        if status == 200 and body != self.stored[key].tobytes():
            pytest.fail(f"wrong bytes for {key}")

    async def get_range(self):
        key = self.some_key()
        if whole := self.stored.get(key):
            start = self.random.randrange(len(whole))
            wanted = f"range: bytes={start}-{start + 999}\r\n"
            status, _, body = await self.call("GET", f"/{key}", header=wanted)
            assert (status, body) == (206, whole[start : start + 1000])

    async def copy(self):
        source, key = self.some_key(), self.some_key()
        if source in self.stored and source != key:
            header = f"x-amz-copy-source: load/{source}\r\n"
            assert (await self.call("PUT", f"/{key}", header=header))[0] == 200
            self.stored[key] = self.stored[source]

    async def delete(self):
        key = self.some_key()
        assert (await self.call("DELETE", f"/{key}"))[0] == 204
        self.stored.pop(key, None)

    async def list_keys(self):
        status, _, page = await self.call("GET", f"?list-type=2&prefix={self.prefix}")
        assert status == 200
        assert re.findall("<Key>(.*?)</Key>", page.decode()) == sorted(self.stored)

    async def race(self):
        """Everyone overwrites this key, and must always find one whole object there."""
        assert (await self.call("PUT", "/shared", self.new_body()[: 1 << 20]))[0] == 200
        status, headers, body = await self.call("GET", "/shared")
        assert (status, headers["etag"]) == (200, f'"{hashlib.md5(body).hexdigest()}"')

    async def lock(self):
        header = "if-none-match: *\r\n"
        status, _, _ = await self.call("PUT", f"/lock-{self.locks_tried}", b"x", header)
        assert status in (200, 412)
        self.lock_winners[self.locks_tried] += status == 200
        self.locks_tried += 1

    async def run(self, deadline):
        steps = [self.put] * 5 + [self.get] * 6 + [self.get_range] * 2
        steps += [self.copy, self.delete, self.list_keys, self.race, self.lock]
        while time.monotonic() < deadline:
            step = self.random.choice(steps)
            try:
                await asyncio.wait_for(step(), 120)
                self.tally[step.__name__] += 1
            except SlowDown:
                self.tally["slow_down"] += 1
        self.close()


@pytest.mark.parametrize("server", ["open"], indirect=True)
def test_many_clients_get_right_answers_in_bounded_memory(server):
    server.run("curl", "--fail", "-X", "PUT", f"{server.url}/load")
    tally, lock_winners = Counter(), Counter()

    async def load():
        deadline = time.monotonic() + SECONDS
        clients = [Client(n, server.port, tally, lock_winners) for n in range(CLIENTS)]
        await asyncio.gather(*(client.run(deadline) for client in clients))

    asyncio.run(load())
    peak_mib = server.peak_memory_mib()
    print(f"{tally.total()} steps, peak memory {peak_mib:.0f} MiB: {dict(tally)}")
    assert set(lock_winners.values()) == {1}
    assert tally["slow_down"] < tally.total() / 100
    assert peak_mib < MEMORY_LIMIT_MIB
