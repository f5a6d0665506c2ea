"""The bytes for each row that docs/deployment.md and docs/postgres.md build their estimates on."""

import sqlite3

import pytest

COPIES = 20_000
# What makes a copy of a real row unique, and the most that the docs allow for it.
TABLES = {
    "objects": ("key = convert_to(md5(n::text) || 'photos-8', 'UTF8')", "true", 500),
    "extents": ("body = n, segment = n / 100", "true", 150),
    "segments": ("id = n", "true", 150),
    "stripes": ("id = n, revision = n", "last_frame IS NULL AND has_gap = 0", 1500),
}


@pytest.mark.postgres
def test_bytes_for_each_row_with_its_indexes(four):
    four.fill()
    four["ams"].command("settle")
    database = four.databases[0]
    for table, (unique, sample, most_bytes) in TABLES.items():
        total_bytes = database.sql(
            f"""CREATE TEMP TABLE source AS SELECT * FROM
                (SELECT * FROM {table} WHERE {sample} LIMIT 1) one, generate_series(1, {COPIES}) n""",
            f"UPDATE source SET {unique}",
            "ALTER TABLE source DROP n",
            f"CREATE TEMP TABLE copies (LIKE {table} INCLUDING ALL)",
            "INSERT INTO copies SELECT * FROM source",
            "SELECT pg_total_relation_size('copies')",
        )
        print(f"{table}: {int(total_bytes) / COPIES:.0f} bytes a row")
        assert 50 < int(total_bytes) / COPIES <= most_bytes


def test_bytes_for_each_row_of_a_replica(four):
    four.fill()
    four["ams"].command("settle")
    four["ams"].stop()
    database = sqlite3.connect(four["ams"].replica / "catalog.db", isolation_level=None)

    def used_bytes():
        pages, free, page_bytes = (
            database.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        return (pages - free) * page_bytes

    # Ids are as long as real ones, and keys come in no order.
    copies = {
        "objects": "key = CAST(hex(randomblob(20)) AS BLOB)",
        "extents": "body = (9 << 40) + rowid, segment = (9 << 40) + rowid / 100",
        "segments": "id = (9 << 40) + rowid",
        "stripes": "id = (9 << 40) + rowid, revision = (1 << 32) + rowid",
    }
    for table, (_, sample, most_bytes) in TABLES.items():
        before = used_bytes()
        database.executescript(
            f"""CREATE TEMP TABLE source AS
                WITH RECURSIVE numbers(n) AS (SELECT 1 UNION SELECT n + 1 FROM numbers LIMIT {COPIES})
                SELECT one.* FROM (SELECT * FROM {table} WHERE {sample} LIMIT 1) one, numbers;
            UPDATE source SET {copies[table]};
            INSERT INTO {table} SELECT * FROM source;
            DROP TABLE source"""
        )
        row_bytes = (used_bytes() - before) / COPIES
        print(f"{table}: {row_bytes:.0f} bytes a row")
        assert 20 < row_bytes <= most_bytes
