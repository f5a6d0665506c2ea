"""A primary with two standbys, set up and failed over with the statements of the manual."""

import re
from pathlib import Path

from postgres import Postgres, server_url
from rig import Cluster
from waiting import eventually

MANUAL = (Path(__file__).parents[2] / "docs/postgres.md").read_text()


def from_manual(pattern: str) -> str:
    found = re.search(pattern, MANUAL)
    assert found, f"the manual has nothing like {pattern}"
    return found[0]


def start_three(cluster: Cluster) -> tuple[Postgres, Postgres, Postgres]:
    primary = cluster.add_database("db1")
    with (primary.data / "postgresql.conf").open("a") as settings:
        for name in ["synchronous_standby_names", "max_slot_wal_keep_size"]:
            print(from_manual(f"{name} = .*"), file=settings)
        print("wal_retrieve_retry_interval = 100ms", file=settings)
    primary.start()
    first, second = (cluster.add_database(name, standby_of=primary) for name in ["db2", "db3"])
    for standby in [first, second]:
        standby.start()
    wait_for_standbys(primary, 2)
    cluster.catalog = f"{server_url(primary.host, first.host, second.host)}/hiercode"
    return primary, first, second


def wait_for_standbys(primary: Postgres, count: int) -> None:
    streaming = "SELECT count(*) FROM pg_stat_replication WHERE state = 'streaming'"
    eventually(lambda: primary.sql(streaming) == str(count))


def fail_over(*standbys: Postgres) -> Postgres:
    """Gives the new primary."""

    def position(standby: Postgres) -> int:
        query = from_manual(r"SELECT .*pg_last_wal_receive_lsn.*")
        eventually(lambda: len(set(standby.sql(query, "SELECT pg_sleep(0.2)", query).split())) == 1)
        return int(standby.sql(query))

    def adapted(statement: str) -> str:
        return from_manual(statement).replace("'lon'", f"'{other.host.name}'")

    other, chosen = sorted(standbys, key=position)
    chosen.sql(adapted(r"SELECT pg_create_physical_replication_slot.*"))
    chosen.sql(from_manual(r"SELECT pg_promote.*"))
    other.configure("primary_conninfo", f"host={chosen.host.ip} user=postgres")
    wait_for_standbys(chosen, 1)
    return chosen
