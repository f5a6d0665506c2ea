from collections.abc import Iterator
from pathlib import Path

import pytest

from rig import Server, Volume


@pytest.fixture
def volume(tmp_path: Path) -> Iterator[Volume]:
    volume = Volume(tmp_path)
    yield volume
    volume.unmount()


@pytest.fixture
def server(volume: Volume) -> Iterator[Server]:
    """`four-sites` on the volume, with the empty bucket `box`."""
    server = Server(volume.folder / "data")
    server.start()
    server.request("PUT", "/box")
    yield server
    server.stop()
