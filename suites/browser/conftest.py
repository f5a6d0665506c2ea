"""A server in a temporary folder, and a browser tab that must stay free of errors."""

import os
import subprocess
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import pytest
from playwright.sync_api import Browser, Page, expect, sync_playwright

TOPOLOGIES = Path(__file__).parents[2] / "topologies"
TIMEOUT_SECONDS = 60
OFFLINE_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
]


class Server:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.binary = os.environ["HIERCODE_BINARY"]
        self.process: subprocess.Popen[str] | None = None
        self.url = "http://127.0.0.1:0"

    def start(self, topology: str = "four-sites.toml", **environment: str) -> None:
        """Starts it, or starts it again on the same port."""
        self.stop()
        self.process = subprocess.Popen(
            [self.binary, "serve", str(TOPOLOGIES / topology), "--no-upkeep"]
            + ["--data-dir", str(self.folder), "--listen", self.url.removeprefix("http://")],
            env=environment,
            stdout=subprocess.PIPE,
            text=True,
        )
        assert self.process.stdout is not None
        with self.process.stdout as greeting:
            self.url = greeting.readline().removeprefix("listening on ").strip()
        assert self.url, "the server did not start"

    def stop(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()

    def request(self, method: str, path: str, body: bytes | None = None, home: str = "") -> bytes:
        headers = {"x-hiercode-home": home} if home else {}
        request = urllib.request.Request(f"{self.url}/{quote(path)}", body, headers, method=method)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(request, timeout=TIMEOUT_SECONDS) as response:
            return bytes(response.read())

    def command(self, *arguments: str) -> None:
        line = [self.binary, *arguments, "--endpoint", self.url]
        subprocess.run(line, env={}, check=True, timeout=TIMEOUT_SECONDS)


@pytest.fixture
def server(tmp_path: Path) -> Iterator[Server]:
    server = Server(tmp_path)
    yield server
    server.stop()


@pytest.fixture(scope="session")
def browser() -> Iterator[Browser]:
    expect.set_options(timeout=TIMEOUT_SECONDS * 1000 / 2)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=os.environ["CHROMIUM"], args=OFFLINE_FLAGS)


@pytest.fixture
def page(browser: Browser, server: Server) -> Iterator[Page]:
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    faults: list[str] = []
    urls: list[str] = []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("dialog", lambda dialog: faults.append(f"a dialog: {dialog.message}"))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: urls.append(request.url))
    yield page
    page.close()
    # The browser logs each refusal by the server, which some tests bring about.
    assert [fault for fault in faults if "Failed to load resource" not in fault] == []
    assert [url for url in urls if not url.startswith(f"{server.url}/_hiercode")] == []
