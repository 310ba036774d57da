-- Format 2. The tables are private: views.sql is what queries read.
-- `arrived` is a stamp in nanoseconds that rises with each commit. Ids of spans are their 64 bits.
-- A BLOB is a list, packed as lists.rs says. A table that starts with `id, hash, used` is a dictionary.
-- The upgrade from format 1 runs this too, and so makes only the tables that it has moved aside.

CREATE TABLE IF NOT EXISTS store.meta AS SELECT 2::BIGINT AS format;

-- Every fragment that arrived before the largest of these has been analysed.
CREATE TABLE IF NOT EXISTS store.progress (analysed_before BIGINT);

-- The spans of one trace, resource and correlation ID that came in one batch.
CREATE TABLE IF NOT EXISTS store.fragments (
    arrived BIGINT,
    trace_id VARCHAR,
    resource BIGINT,
    correlation_id VARCHAR,
    start_ns BIGINT,
    span_count BIGINT,
    -- Each span's id, parent and times, and the id of its template.
    spans BLOB USING COMPRESSION uncompressed,
    templates BLOB USING COMPRESSION dict_fsst,
    -- A line for each span, or NULL when all would be empty: the JSON members of the attributes
    -- that its template lacks, and a JSON object with its rarely used parts.
    attributes VARCHAR USING COMPRESSION zstd,
    details VARCHAR USING COMPRESSION zstd,
    -- The top 24 bits of the XXH3 of each member in `attributes`.
    digests BIGINT[],
    -- The Unix seconds in which its first and last span start, by which a query skips it.
    first_second BIGINT,
    last_second BIGINT
);

-- What many spans share. `attributes` holds JSON members, without the braces.
CREATE TABLE IF NOT EXISTS store.templates (
    id BIGINT, arrived BIGINT, scope VARCHAR, name VARCHAR, kind BIGINT, status BIGINT, flags BIGINT,
    attributes VARCHAR
);

CREATE TABLE IF NOT EXISTS store.resources (
    id BIGINT, arrived BIGINT, service VARCHAR, version VARCHAR, environment VARCHAR, region VARCHAR,
    attributes VARCHAR, schema_url VARCHAR
);

CREATE TABLE IF NOT EXISTS store.subjects (
    id BIGINT, hash BIGINT, used BIGINT, path VARCHAR, field VARCHAR, system VARCHAR, target VARCHAR,
    shape VARCHAR, to_service VARCHAR, to_region VARCHAR, name VARCHAR, code VARCHAR
);

CREATE TABLE IF NOT EXISTS store.requests (
    -- Of the trace's last fragment.
    arrived BIGINT,
    trace_id VARCHAR,
    id BIGINT,
    span_id BIGINT,
    environment VARCHAR, service VARCHAR, version VARCHAR, region VARCHAR, operation VARCHAR,
    operation_type VARCHAR, client VARCHAR, client_version VARCHAR, dialect VARCHAR,
    document_id VARCHAR, caller_service VARCHAR, caller_operation VARCHAR,
    correlation_id VARCHAR,
    start_ns BIGINT,
    duration_ns BIGINT,
    parse_ns BIGINT,
    validate_ns BIGINT,
    errors BIGINT,
    dropped BIGINT,
    call_count BIGINT,
    weight DOUBLE,
    -- subject, offset_us, executions, total_own_ns, max_own_ns (0 if it is the total), calls, errors
    resolvers BLOB USING COMPRESSION zstd,
    -- resolver, bucket, executions
    spread BLOB USING COMPRESSION zstd,
    -- subject, span_id, offset_us, duration_ns, failed, count
    calls BLOB USING COMPRESSION zstd,
    -- subject, errors
    error_codes BLOB,
    -- subject, calls, saving_ns
    occurrences BLOB USING COMPRESSION dict_fsst,
    -- The Unix seconds in which it, its resolvers and its calls start.
    first_second BIGINT,
    last_second BIGINT
);

-- The labels of roll-ups. cuts.rs says which ones each cut keeps; the rest are NULL.
CREATE TABLE IF NOT EXISTS store.rollup_keys (
    id BIGINT, hash BIGINT, used BIGINT, cut VARCHAR,
    environment VARCHAR, service VARCHAR, version VARCHAR, region VARCHAR, operation VARCHAR,
    operation_type VARCHAR, client VARCHAR, client_version VARCHAR, dialect VARCHAR,
    document_id VARCHAR, caller_service VARCHAR, caller_operation VARCHAR,
    path VARCHAR, field VARCHAR, system VARCHAR, target VARCHAR, shape VARCHAR, to_service VARCHAR,
    to_region VARCHAR, name VARCHAR, code VARCHAR
);

-- Pieces of roll-ups, as rollups/piece.rs says, with a column for each cut.
CREATE TABLE IF NOT EXISTS store.open_rollups ({piece});
CREATE TABLE IF NOT EXISTS store.minute_rollups ({piece});
CREATE TABLE IF NOT EXISTS store.hour_rollups ({piece});
CREATE TABLE IF NOT EXISTS store.day_rollups ({piece});

-- One row for each round of analysis that saw the finding, until upkeep merges them.
CREATE TABLE IF NOT EXISTS store.sightings (
    arrived BIGINT, id VARCHAR, first_ns BIGINT, last_ns BIGINT, is_hint BIGINT, kind VARCHAR,
    environment VARCHAR, service VARCHAR, operation VARCHAR, path VARCHAR, field VARCHAR, shape VARCHAR,
    evidence VARCHAR, trace_id VARCHAR
);

CREATE TABLE IF NOT EXISTS store.documents (
    id BIGINT, hash BIGINT, used BIGINT, document_id VARCHAR, document VARCHAR
);

CREATE TABLE IF NOT EXISTS store.marks (finding_id VARCHAR, state VARCHAR, reason VARCHAR, at_ns BIGINT);

CREATE TABLE IF NOT EXISTS store.schemas (key VARCHAR, value VARCHAR, at_ns BIGINT);

CREATE TABLE IF NOT EXISTS store.notes (key VARCHAR, value VARCHAR, at_ns BIGINT);
