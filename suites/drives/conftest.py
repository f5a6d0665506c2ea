from collections.abc import Iterator
from pathlib import Path

import pytest

from rack import Rack
from volumes import MIB


@pytest.fixture
def bare_rack(tmp_path: Path) -> Iterator[Rack]:
    rack = Rack(tmp_path)
    yield rack
    rack.dismantle()
    if rack.server.log.exists():
        print(rack.server.log.read_text())


@pytest.fixture
def rack(bare_rack: Rack) -> Rack:
    bare_rack.equip(256 * MIB)
    return bare_rack
