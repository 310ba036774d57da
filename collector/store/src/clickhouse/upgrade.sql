-- Copies one day of a table of format 1, which stands in braces. Format 1 has labels as JSON arrays.
-- An id need only stand for one row, so these hashes need not be those that a collector makes.

INSERT INTO store_sites
SELECT cityHash64(site), toUnixTimestamp64Nano(now64(9)), JSONExtract(site, '{site_type}')
FROM (SELECT DISTINCT site FROM {store_rollups} WHERE {day});

INSERT INTO store_minutes
SELECT
    series, if(series = 6, '', JSONExtractString(origin, 2)), minute, slot, cityHash64(origin),
    JSONExtract(origin, '{origin_type}'),
    groupArrayIf((cityHash64(site), bucket, sums), notEmpty(sums)), max(written)
FROM {store_rollups} FINAL WHERE {day}
GROUP BY series, minute, slot, origin;

INSERT INTO store_sites
SELECT cityHash64(site), toUnixTimestamp64Nano(now64(9)), JSONExtract(site, '{site_type}')
FROM (
    SELECT DISTINCT arrayJoin(arrayConcat(resolver_list.site, call_list.site, shares.site)) AS site
    FROM {store_requests} WHERE {day}
);

-- The new key has the start, so a request's older rows must not come along.
INSERT INTO store_request_rows
SELECT
    slot, trace_id, request_id, revision, live, span_id, JSONExtract(origin, '{origin_type}'),
    nullIf(correlation_id, ''), start_ns, duration_ns, errors, call_count, weight,
    arrayMap(it -> (cityHash64(it.1), it.2, it.3, it.4, it.5, it.6, it.7), resolver_list),
    arrayMap(it -> (cityHash64(it.1), it.2, it.3, it.4, it.5, it.6), call_list),
    occurrence_list,
    arrayMap(it -> (it.series, cityHash64(it.site), it.bucket, it.sums), shares)
FROM {store_requests} FINAL WHERE {day};

INSERT INTO store_templates
SELECT
    cityHash64(kind, status, flags, scope), toUnixTimestamp64Nano(now64(9)), NULL, kind, status,
    flags, '', scope
FROM (SELECT DISTINCT kind, status, flags, scope FROM {store_spans} WHERE {day});

INSERT INTO store_resources
SELECT
    cityHash64(sender, resource), toUnixTimestamp64Nano(now64(9)), JSONExtractString(sender, 1),
    JSONExtract(sender, 2, 'Nullable(String)'), JSONExtract(sender, 3, 'Nullable(String)'),
    JSONExtract(sender, 4, 'Nullable(String)'), JSONExtractString(sender, 5), resource
FROM (SELECT DISTINCT sender, resource FROM {store_spans} WHERE {day});

-- Each span keeps its name and all of its attributes to itself.
INSERT INTO store_span_rows
SELECT
    intDiv(start_ns, 1000000000), trace_id, span_id, parent_id, arrived, start_ns, duration_ns,
    cityHash64(kind, status, flags, scope), cityHash64(sender, resource), correlation_id,
    substring(attributes, 2, length(attributes) - 2),
    concat('{"name":', toJSONString(name), if(length(detail) > 2, concat(',', substring(detail, 2)), '}'))
FROM {store_spans} WHERE {day};

INSERT INTO store_queue
SELECT trace_id, arrived, write, sum(spans) AS open FROM {store_old_pending} WHERE {day}
GROUP BY trace_id, arrived, write HAVING open > 0;

INSERT INTO store_stale_slots
SELECT slot, write, sum(traces) AS open FROM {store_old_stale} WHERE {day} GROUP BY slot, write HAVING open > 0;
