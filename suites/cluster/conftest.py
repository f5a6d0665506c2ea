from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

import pytest

from rig import Cluster

LOG_LINES_SHOWN = 30


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "postgres: `four` keeps its catalog in PostgreSQL")


@pytest.fixture
def cluster(tmp_path: Path) -> Iterator[Cluster]:
    """An empty network."""
    cluster = Cluster(tmp_path)
    try:
        yield cluster
    finally:
        cluster.remove()


@pytest.fixture
def four(cluster: Cluster, request: pytest.FixtureRequest) -> Cluster:
    """`four-sites`, running, with one bucket. PostgreSQL, if a test asks, is on a fifth host."""
    cluster.use("four-sites")
    if request.node.get_closest_marker("postgres"):
        cluster.add_database().start()
    cluster.start_with_bucket()
    return cluster


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Function) -> Generator[None, Any, None]:
    """Shows the end of each log beside a failure."""
    report = (yield).get_result()
    if report.failed and "tmp_path" in item.funcargs:
        for log in sorted(Path(str(item.funcargs["tmp_path"])).glob("*.log")):
            lines = [line for line in log.read_text().splitlines() if line[:1] not in " "]
            report.sections.append((log.name, "\n".join(lines[-LOG_LINES_SHOWN:])))
