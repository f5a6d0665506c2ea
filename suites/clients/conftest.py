import random
import shutil
import sysconfig
from collections.abc import Iterator
from pathlib import Path

import pytest

from rig import Server

AWKWARD_NAMES = ["a b", "a+b", "100%", "a%20b", "naïve ☃", "q?x=1&y#z", "<b>'\"", "~"]


@pytest.fixture(params=["open", "http", "https"])
def server(request: pytest.FixtureRequest, tmp_path: Path) -> Iterator[Server]:
    """Clients frame and sign bodies differently over HTTP and HTTPS, so each meets both."""
    server = Server(tmp_path, request.param)
    try:
        yield server
    finally:
        server.stop()
        shutil.rmtree(tmp_path)


@pytest.fixture
def tree(tmp_path: Path) -> Path:
    """Part of Python's own library, awkward names, and a file that is sent in parts."""
    root = tmp_path / "tree"
    library = Path(sysconfig.get_path("stdlib"))
    for package in ["email", "xml"]:
        no_caches = shutil.ignore_patterns("__pycache__")
        shutil.copytree(library / package, root / package, ignore=no_caches)
    for name in AWKWARD_NAMES:
        (root / name).mkdir()
        (root / name / name).write_text(name)
    (root / "empty").touch()
    (root / "large").write_bytes(random.Random(1).randbytes((20 << 20) + 1))
    return root
