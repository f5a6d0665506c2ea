"""A store of format 1 on PostgreSQL, as three daemons of this release find it.

The fixture was written by the release of commit cf622f7, and never changes.
"""

import hashlib
import re
import shutil
from pathlib import Path

import pytest

from waiting import eventually

FIXTURE = Path(__file__).parents[2] / "crates/store/tests/fixtures/postgres-v1"
SIZES = {"ams": 9000, "fra": 9000, "lon": 9000, "empty": 0, "queued": 5000}
ACCESS_KEY = "HCOZJMXOJX2XXWSBHWBL"
UPLOAD = 1099511627872
QUEUED_STRIPES = 2

# The upgrade comes to the extents when it has changed every table and filled in several.
STALL = """
    CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql
    AS $$ BEGIN PERFORM pg_sleep(600); RETURN NEW; END $$;
    CREATE TRIGGER stall BEFORE UPDATE ON extents FOR EACH ROW EXECUTE FUNCTION stall()"""
STALLED = "FROM pg_stat_activity WHERE wait_event = 'PgSleep'"


def pattern(key, size):
    return (key.encode() * size)[:size]


@pytest.fixture
def old(cluster):
    database = cluster.add_database()
    database.start()
    database.sql("SET ROLE hiercode", (FIXTURE / "catalog.sql").read_text())
    text = (FIXTURE / "topology.toml").read_text()
    for name in ["ams", "fra", "lon"]:
        shutil.copytree(FIXTURE / name, cluster[name].data / name)
        named = f'name = "{name}"'
        text = text.replace(named, f'{named}, address = "{cluster[name].client.address}"')
    cluster.topology = cluster.folder / "topology.toml"
    cluster.topology.write_text(text)
    cluster.objects = {key: pattern(key, size) for key, size in SIZES.items()}
    return cluster


def marker_versions(cluster):
    """A note's version follows its magic and its checksum."""
    return [marker.read_bytes()[16] for marker in cluster.folder.glob("*/*/*/hiercode-drive")]


def contents(database):
    """Without the random word that each dump has."""
    return re.sub(r"\\(un)?restrict .*", "", database.dump())


def assert_upgraded_and_whole(cluster):
    ams, fra, lon = cluster.sites.values()
    cluster.wait_until_whole()
    assert cluster.databases[0].sql("SELECT schema_version FROM head") == "2"
    assert marker_versions(cluster) == [2] * 12
    cluster.read_all(fra)
    assert lon.client.request("GET", "/bucket/deleted").status == 404
    assert [key["access_key"] for key in ams.command("key", "list")] == [ACCESS_KEY]

    part = pattern("unfinished", 700)
    listed = f"<Part><PartNumber>3</PartNumber><ETag>{hashlib.md5(part).hexdigest()}</ETag></Part>"
    completion = f"<CompleteMultipartUpload>{listed}</CompleteMultipartUpload>".encode()
    answer = lon.client.request("POST", f"/bucket/unfinished?uploadId={UPLOAD}", completion)
    assert answer.status == 200, answer.body
    cluster.objects["unfinished"] = part
    cluster.read(ams, "unfinished")

    ams.command("heal")
    scrub, status = fra.command("scrub"), lon.command("status")
    assert (scrub["bad_chunks"], scrub["missing_chunks"], scrub["bad_rows"]) == (0, 0, 0)
    assert (status["objects"], status["repair_queue"]) == (len(cluster.objects), 0)
    assert status["live_bytes"] == sum(map(len, cluster.objects.values()))


def test_daemons_that_start_together_upgrade_it_once(old):
    for site in [old.launch(name, "--no-upkeep") for name in old.sites]:
        site.wait_for_log("listening on")
    logs = "".join(site.log.read_text() for site in old.sites.values())
    assert logs.count("upgrading the catalog from format 1") == 1
    assert old["ams"].command("status")["repair_queue"] == QUEUED_STRIPES
    assert old.databases[0].sql("SELECT COUNT(shortfall) FROM stripes") == str(QUEUED_STRIPES)
    for pack in FIXTURE.glob("*/*/*.pack"):
        path = pack.relative_to(FIXTURE)
        assert (old[path.parts[0]].data / path).read_bytes() == pack.read_bytes()
    assert_upgraded_and_whole(old)


@pytest.mark.parametrize("victim", ["daemon", "database"])
def test_a_crash_halfway_leaves_format_1(old, victim):
    database = old.databases[0]
    database.sql(STALL)
    before = contents(database)
    site = old.launch("ams")
    eventually(lambda: database.sql(f"SELECT COUNT(*) {STALLED}") == "1")
    if victim == "daemon":
        site.kill()
        database.sql(f"SELECT pg_cancel_backend(pid) {STALLED}")
    else:
        database.crash()
        site.kill()
        database.start()
    assert contents(database) == before
    assert marker_versions(old) == [1] * 12

    database.sql("DROP FUNCTION stall CASCADE")
    old.start()
    assert_upgraded_and_whole(old)


def test_a_journal_of_both_formats_rebuilds_the_catalog(old):
    for site in [old.launch(name, "--no-upkeep") for name in old.sites]:
        site.wait_for_log("listening on")
    old.wait_until_whole()
    old.store(old["fra"], "new", 20_000)
    old.store(old["lon"], "ams", 300)
    for site in old.sites.values():
        site.stop()

    old.databases[0].sql(
        "DROP SCHEMA public CASCADE", "CREATE SCHEMA public AUTHORIZATION hiercode"
    )
    ams, *others = old.sites.values()
    for site in others:
        site.launch(old.topology, "--node", site.name, "--drives-only")
        site.wait_for_log("rebuild-catalog")
    place = ["--data-dir", ams.data, "--node", "ams", "--catalog", old.catalog]
    assert ams.command("rebuild-catalog", old.topology, *place)["objects"] == len(old.objects)
    for site in others:
        site.stop()
    old.start()
    assert_upgraded_and_whole(old)
