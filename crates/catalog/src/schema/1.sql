-- One schema for SQLite and PostgreSQL. A `record` is a versioned value; the columns beside it
-- repeat what queries need. SQLite stores the tables marked "clustered" in key order.

-- One row.
CREATE TABLE head (
    only_row BIGINT PRIMARY KEY,
    schema_version BIGINT NOT NULL,
    record BYTEA NOT NULL
);

CREATE TABLE topologies (version BIGINT PRIMARY KEY, text TEXT NOT NULL);
CREATE TABLE drives (id BIGINT PRIMARY KEY, stage BIGINT NOT NULL, record BYTEA NOT NULL);
CREATE TABLE access_keys (id BYTEA PRIMARY KEY, record BYTEA NOT NULL);
CREATE TABLE buckets (name BYTEA PRIMARY KEY, record BYTEA NOT NULL) /* clustered */;

CREATE TABLE objects (
    bucket BYTEA NOT NULL,
    key BYTEA NOT NULL,
    size BIGINT NOT NULL,
    modified_ms BIGINT NOT NULL,
    etag TEXT NOT NULL,
    record BYTEA NOT NULL,
    PRIMARY KEY (bucket, key)
) /* clustered */;

CREATE TABLE uploads (
    id BIGINT PRIMARY KEY,
    bucket BYTEA NOT NULL,
    key BYTEA NOT NULL,
    created_ms BIGINT NOT NULL,
    record BYTEA NOT NULL
);
CREATE INDEX uploads_by_key ON uploads (bucket, key, id);

CREATE TABLE parts (
    upload BIGINT NOT NULL,
    number BIGINT NOT NULL,
    record BYTEA NOT NULL,
    PRIMARY KEY (upload, number)
) /* clustered */;

CREATE TABLE extents (
    body BIGINT NOT NULL,
    body_offset BIGINT NOT NULL,
    segment BIGINT NOT NULL,
    segment_offset BIGINT NOT NULL,
    bytes BIGINT NOT NULL,
    PRIMARY KEY (body, body_offset)
) /* clustered */;
CREATE INDEX extents_by_segment ON extents (segment);

-- Bodies that no key names any more, but that a reader may still hold.
CREATE TABLE dead_bodies (body BIGINT PRIMARY KEY) /* clustered */;

CREATE TABLE segments (
    id BIGINT PRIMARY KEY,
    stripe BIGINT NOT NULL,
    home TEXT NOT NULL,
    wanted_home TEXT,
    bytes BIGINT NOT NULL,
    chunk_bytes BIGINT NOT NULL,
    live_bytes BIGINT NOT NULL
) /* clustered */;
CREATE INDEX dead_segments ON segments (stripe) WHERE live_bytes = 0;

CREATE TABLE stripes (
    id BIGINT PRIMARY KEY,
    revision BIGINT NOT NULL,
    topology BIGINT NOT NULL,
    homes BYTEA NOT NULL,
    has_gap BIGINT NOT NULL,
    bytes BIGINT NOT NULL,
    chunk_bytes BIGINT NOT NULL,
    last_frame BIGINT,
    repair_margin BIGINT,
    record BYTEA NOT NULL
);
CREATE INDEX stripes_by_revision ON stripes (revision);
CREATE INDEX stripes_by_topology ON stripes (topology, id);
CREATE INDEX open_stripes ON stripes (topology, homes, chunk_bytes, id) WHERE has_gap = 1;
CREATE INDEX journal_stripes ON stripes (last_frame, id, bytes) WHERE last_frame IS NOT NULL;
CREATE INDEX repair_queue ON stripes (repair_margin, id) WHERE repair_margin IS NOT NULL;

-- Frames of the journal that are not yet on the drives.
CREATE TABLE frames (tick BIGINT PRIMARY KEY, record BYTEA NOT NULL);

-- Chunks that no stripe uses any more, until their drive has freed them.
CREATE TABLE garbage (
    drive BIGINT NOT NULL,
    tick BIGINT NOT NULL,
    record BYTEA NOT NULL,
    PRIMARY KEY (drive, tick)
);

CREATE TABLE sessions (daemon TEXT PRIMARY KEY, session BIGINT NOT NULL, floor BIGINT NOT NULL);
CREATE TABLE leases (job TEXT PRIMARY KEY, session BIGINT NOT NULL, beat BIGINT NOT NULL);
CREATE TABLE bookmarks (name TEXT PRIMARY KEY, value BIGINT NOT NULL);
