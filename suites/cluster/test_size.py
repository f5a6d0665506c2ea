"""The bytes for each row that docs/postgres.md builds its estimate on."""

import pytest

pytestmark = pytest.mark.postgres

COPIES = 20_000
# What makes a copy of a real row unique, and the most that the docs allow for it.
TABLES = {
    "objects": ("key = convert_to(md5(n::text) || 'photos-8', 'UTF8')", "true", 500),
    "extents": ("body = n, segment = n / 100", "true", 150),
    "segments": ("id = n", "true", 150),
    "stripes": ("id = n, revision = n", "last_frame IS NULL AND has_gap = 0", 1500),
}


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
