-- Format 2. The tables are private: views.sql is what queries read.
-- On a cluster each name gets a suffix, and a Distributed table takes the plain name.
-- Times are nanoseconds. ClickHouse sorts, merges and groups numbers many times faster than text,
-- so the large tables name their templates, resources and sites by an id.

-- The order of time lets an analysis and a search read little, and a span that is sent again
-- replaces itself.
CREATE TABLE IF NOT EXISTS store_span_rows{local} (
    second Int64,
    trace_id String,
    span_id UInt64 CODEC(NONE),
    -- 0 for a root.
    parent_id UInt64,
    arrived Int64,
    start_ns Int64 CODEC(Delta, ZSTD),
    duration_ns Int64 CODEC(T64, ZSTD),
    template UInt64 CODEC(ZSTD),
    resource UInt64,
    correlation_id String,
    -- The JSON members of the attributes that its template lacks.
    attributes String CODEC(ZSTD),
    -- JSON, with its name if the template has none.
    detail String CODEC(ZSTD),
    INDEX by_arrival arrived TYPE minmax,
    -- The view's `start_time`.
    INDEX by_start fromUnixTimestamp64Micro(intDiv(start_ns, 1000), 'UTC') TYPE minmax,
    INDEX by_trace trace_id TYPE bloom_filter(0.001)
) ENGINE = ReplacingMergeTree(arrived)
PARTITION BY intDiv(arrived, 86400000000000) ORDER BY (second, trace_id, span_id)
-- Merging more parts at once rewrites each span less often.
SETTINGS {settings}, merge_selector_base = 10;

-- What many spans have in common.
CREATE TABLE IF NOT EXISTS store_templates{local} (
    id UInt64,
    written Int64,
    name Nullable(String),
    kind UInt8,
    status UInt8,
    flags UInt32,
    -- JSON members.
    attributes String,
    scope String
) ENGINE = ReplacingMergeTree(written) ORDER BY id
SETTINGS {settings};

CREATE TABLE IF NOT EXISTS store_resources{local} (
    id UInt64,
    written Int64,
    service String,
    region Nullable(String),
    environment Nullable(String),
    version Nullable(String),
    schema_url String,
    attributes String
) ENGINE = ReplacingMergeTree(written) ORDER BY id
SETTINGS {settings};

-- The labels of resolvers, calls, errors, findings and counters.
CREATE TABLE IF NOT EXISTS store_sites{local} (
    id UInt64, written Int64, site {site_type}
) ENGINE = ReplacingMergeTree(written) ORDER BY id
SETTINGS {settings};

-- A write adds the spans that it stored of a trace, and analysis takes the same number away.
-- Merges drop the rows that cancel.
CREATE TABLE IF NOT EXISTS store_queue{local} (
    trace_id String, arrived Int64, write UInt64, spans Int64
) ENGINE = SummingMergeTree(spans) ORDER BY (trace_id, arrived, write)
SETTINGS {settings}, min_age_to_force_merge_seconds = 10;

-- The slot that a trace keeps its requests in, and the arrival of its earliest span.
CREATE TABLE IF NOT EXISTS store_traces{local} (
    trace_id String CODEC(ZSTD), slot Int64 CODEC(ZSTD), since Int64 CODEC(T64, ZSTD)
) ENGINE = ReplacingMergeTree ORDER BY (trace_id, slot, since)
SETTINGS {settings}, index_granularity = 128;

CREATE TABLE IF NOT EXISTS store_request_rows{local} (
    slot Int64,
    trace_id String CODEC(ZSTD),
    request_id String CODEC(ZSTD),
    revision UInt64 CODEC(ZSTD),
    -- False for a request that a later analysis of its trace did not find.
    live Bool,
    span_id UInt64,
    origin {origin_type},
    correlation_id Nullable(String) CODEC(ZSTD),
    start_ns Int64 CODEC(Delta, ZSTD),
    duration_ns Int64 CODEC(T64, ZSTD),
    errors Int64,
    call_count Int64 CODEC(ZSTD),
    weight Float64,
    resolver_list Array(Tuple(site UInt64, offset_ns Int64, executions Int64, total_own_ns Int64,
        max_own_ns Int64, calls Int64, errors Int64)) CODEC(ZSTD),
    call_list Array(Tuple(site UInt64, span_id UInt64, offset_ns Int64, duration_ns Int64,
        failed Bool, count Int64)) CODEC(ZSTD),
    occurrence_list Array(Tuple(finding_id String, calls Int64, saving_ns Int64)) CODEC(ZSTD),
    -- What it adds to the roll-ups. The zeroes at the end of `sums` may be left out.
    shares Array(Tuple(series UInt8, site UInt64, bucket UInt16, sums Array(Float64))) CODEC(ZSTD),
    INDEX by_start start_ns TYPE minmax,
    INDEX by_trace trace_id TYPE bloom_filter GRANULARITY 8,
    INDEX by_correlation correlation_id TYPE bloom_filter GRANULARITY 8
) ENGINE = ReplacingMergeTree(revision)
PARTITION BY intDiv(slot, 86400000000000) ORDER BY (slot, start_ns, trace_id, request_id)
SETTINGS {settings}, index_granularity = 1024;

-- Slots whose roll-ups lack some traces. It counts up and down as store_queue does.
CREATE TABLE IF NOT EXISTS store_stale_slots{local} (
    slot Int64, write UInt64, traces Int64
) ENGINE = SummingMergeTree(traces) ORDER BY (slot, write)
SETTINGS {settings}, min_age_to_force_merge_seconds = 10;

-- The sums of a slot's shares. They are empty for an origin that the slot no longer has.
CREATE TABLE IF NOT EXISTS store_minutes{local} (
    series UInt8,
    -- Its origin's service, or empty. Most charts are about one, and read only its minutes.
    service LowCardinality(String),
    minute Int64,
    slot Int64,
    origin_hash UInt64,
    origin {origin_type},
    entries Array(Tuple(site UInt64, bucket UInt16, sums Array(Float64))) CODEC(ZSTD),
    written Int64,
    INDEX by_slot slot TYPE minmax
) ENGINE = ReplacingMergeTree(written)
PARTITION BY intDiv(slot, 86400000000000) ORDER BY (series, service, minute, slot, origin_hash)
SETTINGS {settings}, index_granularity = 512;

-- Each hour and day counts how often its roll-ups have changed. `sealed` is the count at which
-- they were last summed into store_sealed, so those sums hold while the two are equal.
CREATE TABLE IF NOT EXISTS store_periods{local} (
    grain Int64,
    time Int64,
    changes SimpleAggregateFunction(sum, Int64),
    sealed SimpleAggregateFunction(max, Int64)
) ENGINE = AggregatingMergeTree ORDER BY (grain, time)
SETTINGS {settings};

-- The roll-ups of an hour or a day, in each cut. `key` is a hash of the labels.
CREATE TABLE IF NOT EXISTS store_sealed{local} (
    cut LowCardinality(String),
    grain Int64 CODEC(ZSTD),
    time Int64 CODEC(ZSTD),
    key UInt64,
    changes Int64 CODEC(ZSTD),
    -- The latest slot that it holds.
    slot Int64 CODEC(ZSTD),
    first_minute Int64 CODEC(ZSTD),
    last_minute Int64 CODEC(ZSTD),
    sums Array(Float64) CODEC(ZSTD),
    -- Buckets, with the count and the summed durations of each.
    histogram Tuple(Array(UInt16), Array(Float64), Array(Float64)) CODEC(ZSTD),
    {labels}
) ENGINE = ReplacingMergeTree(changes)
PARTITION BY intDiv(slot, 86400000000000) ORDER BY (cut, service, grain, time, key)
SETTINGS {settings}, index_granularity = 1024, allow_nullable_key = 1;

CREATE TABLE IF NOT EXISTS store_sightings{local} (
    id String,
    written SimpleAggregateFunction(max, Int64),
    first_ns SimpleAggregateFunction(min, Int64),
    last_ns SimpleAggregateFunction(max, Int64),
    -- The time of writing, then a JSON object with the key and the evidence.
    latest SimpleAggregateFunction(max, Tuple(Int64, String))
) ENGINE = AggregatingMergeTree ORDER BY id
SETTINGS {settings};

CREATE TABLE IF NOT EXISTS store_marks{local} (
    finding_id String, state String, reason String, at_ns Int64
) ENGINE = ReplacingMergeTree ORDER BY (finding_id, at_ns)
SETTINGS {settings};

-- Documents, schemas and notes. The latest text of a key counts.
CREATE TABLE IF NOT EXISTS store_texts{local} (
    kind LowCardinality(String), key String, value String CODEC(ZSTD), written Int64
) ENGINE = ReplacingMergeTree(written) ORDER BY (kind, key)
SETTINGS {settings};

-- Slots before the largest of these have expired, and their roll-ups are final.
CREATE TABLE IF NOT EXISTS store_horizon{local} (
    slot Int64
) ENGINE = ReplacingMergeTree(slot) ORDER BY tuple()
SETTINGS {settings};
