-- Rows that lead from a key to bytes, or that decide what is freed, get a checksum.
ALTER TABLE head ADD COLUMN checksum BIGINT NOT NULL DEFAULT 0;
ALTER TABLE topologies ADD COLUMN checksum BIGINT NOT NULL DEFAULT 0;
ALTER TABLE drives ADD COLUMN checksum BIGINT NOT NULL DEFAULT 0;
ALTER TABLE access_keys ADD COLUMN checksum BIGINT NOT NULL DEFAULT 0;
ALTER TABLE buckets ADD COLUMN checksum BIGINT NOT NULL DEFAULT 0;
ALTER TABLE objects ADD COLUMN checksum BIGINT NOT NULL DEFAULT 0;
ALTER TABLE uploads ADD COLUMN checksum BIGINT NOT NULL DEFAULT 0;
ALTER TABLE parts ADD COLUMN checksum BIGINT NOT NULL DEFAULT 0;
ALTER TABLE extents ADD COLUMN checksum BIGINT NOT NULL DEFAULT 0;
ALTER TABLE dead_bodies ADD COLUMN checksum BIGINT NOT NULL DEFAULT 0;
ALTER TABLE segments ADD COLUMN checksum BIGINT NOT NULL DEFAULT 0;
ALTER TABLE stripes ADD COLUMN checksum BIGINT NOT NULL DEFAULT 0;
ALTER TABLE frames ADD COLUMN checksum BIGINT NOT NULL DEFAULT 0;
ALTER TABLE garbage ADD COLUMN checksum BIGINT NOT NULL DEFAULT 0;

-- How many chunks a stripe in the repair queue lacks at each node. Few patterns occur, so a status
-- can go through them in place of the stripes.
ALTER TABLE stripes ADD COLUMN shortfall BYTEA;
CREATE INDEX shortfalls ON stripes (shortfall) WHERE shortfall IS NOT NULL;

-- Stripes of one shape fold without links. NULL is the topology's own code.
ALTER TABLE stripes ADD COLUMN shape BYTEA;

-- The outcomes of commands that may arrive again.
CREATE TABLE receipts (attempt BIGINT PRIMARY KEY, record BYTEA NOT NULL, checksum BIGINT NOT NULL);
