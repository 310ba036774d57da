-- What the views read packed lists with. It is made in memory each time the store opens.

CREATE MACRO id_text(id) AS lower(hex(id::BIT::BLOB));
CREATE MACRO ns_time(ns) AS make_timestamptz(ns // 1000);

-- This is one row, which DuckDB takes for hundreds. It expects a list to give one row too, and
-- without this would hold all unpacked rows in memory to join them, in place of the few labels.
CREATE MACRO many_rows() AS TABLE SELECT true AS is_one FROM range(2000) WHERE hash(range) = hash(0::BIGINT);

CREATE MACRO second_of(time, otherwise) AS
coalesce(try_cast(floor(epoch(time::TIMESTAMPTZ)) AS BIGINT), otherwise);

-- Whether a stored row may hold something that starts between two times. NULL leaves a side open.
CREATE MACRO reaches(first_second, last_second, since, until) AS
last_second >= second_of(since, -9223372036854775807) AND first_second <= second_of(until, 9223372036854775807);

-- Each of these is a public view without the rows that cannot be in a time. time_filter.rs uses them.

CREATE MACRO spans_within(since, until) AS TABLE
SELECT
    s.trace_id,
    id_text(s.id) AS span_id,
    id_text(nullif(s.parent, 0)) AS parent_span_id,
    s.service,
    s.region,
    coalesce(t.name, s.detail ->> 'name') AS name,
    ['unspecified', 'internal', 'server', 'client', 'producer', 'consumer'][t.kind + 1] AS kind,
    ns_time(s.since_ns + s.offset_ns) AS start_time,
    s.duration_ns / 1e6 AS duration_ms,
    ['unset', 'ok', 'error'][t.status + 1] AS status,
    s.correlation_id,
    CASE WHEN coalesce(s.attributes, '') = '' AND s.correlation_id IS NULL THEN t.object
    ELSE ('{' || concat_ws(',', nullif(t.attributes, ''), nullif(s.attributes, ''),
        '"correlation.id":' || to_json(s.correlation_id)) || '}')::JSON END AS attributes,
    s.resource,
    coalesce(s.detail -> 'events', '[]'::JSON) AS events,
    coalesce(s.detail -> 'links', '[]'::JSON) AS links,
    s.environment,
    s.version,
    s.detail ->> 'status_message' AS status_message,
    t.scope ->> 'name' AS scope,
    s.since_ns + s.offset_ns AS start_ns,
    s.duration_ns
FROM (
    SELECT
        trace_id, service, version, environment, region, r.attributes::JSON AS resource, correlation_id,
        start_ns AS since_ns,
        unnest(unpack_spans(spans), recursive := true),
        unnest(unpack_templates(templates), recursive := true),
        unnest(string_split(f.attributes, chr(10))) AS attributes,
        nullif(unnest(string_split(details, chr(10))), '') AS detail
    FROM store.fragments f JOIN (FROM store.resources, many_rows()) r ON r.id = f.resource
    WHERE reaches(first_second, last_second, since, until)
) s
LEFT JOIN (SELECT *, ('{' || attributes || '}')::JSON AS object FROM store.templates) t ON t.id = s.template;

CREATE MACRO requests_within(since, until) AS TABLE
SELECT
    trace_id, service, version, operation, operation_type, client, correlation_id,
    ns_time(start_ns) AS start_time, duration_ns / 1e6 AS duration_ms, call_count AS calls, errors,
    environment, id_text(id) AS request_id, id_text(span_id) AS span_id, region, client_version,
    dialect, document_id, caller_service, caller_operation, weight, start_ns, duration_ns
FROM store.requests WHERE reaches(first_second, last_second, since, until);

CREATE MACRO resolvers_within(since, until) AS TABLE
SELECT
    trace_id, service, operation, path, field, make_timestamptz(start_ns // 1000 + offset_us) AS start_time, executions,
    total_own_ns / 1e6 AS total_own_ms, coalesce(nullif(max_own_ns, 0), total_own_ns) / 1e6 AS max_own_ms,
    calls, errors, environment, request_id, start_ns
FROM (
    SELECT trace_id, id_text(id) AS request_id, environment, service, operation, start_ns,
        unnest(unpack_resolvers(resolvers), recursive := true)
    FROM store.requests, many_rows() WHERE reaches(first_second, last_second, since, until)
) r
JOIN store.subjects s ON s.id = r.subject;

CREATE MACRO calls_within(since, until) AS TABLE
SELECT
    trace_id, id_text(span_id) AS span_id, service, operation, path, field, system, target, shape,
    region AS from_region, to_region, make_timestamptz(start_ns // 1000 + offset_us) AS start_time,
    duration_ns / 1e6 AS duration_ms, environment, request_id, to_service, failed = 1 AS failed,
    count - 1 AS repeats, start_ns
FROM (
    SELECT trace_id, id_text(id) AS request_id, environment, service, operation, region, start_ns,
        unnest(unpack_calls(calls), recursive := true)
    FROM store.requests, many_rows() WHERE reaches(first_second, last_second, since, until)
) r
JOIN store.subjects s ON s.id = r.subject;
