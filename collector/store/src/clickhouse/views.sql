-- The same views as duck/views.sql. They are replaced whenever this text has changed.
-- `origin` and `site` in braces stand for a column for each of their labels, and `minutes` for a view
-- of each series. Each side of a join is a query of its own, so that shards never have to join.

{minutes}

-- With plain joins, ClickHouse may choose to hold the spans in memory, and not their resources.
CREATE OR REPLACE VIEW spans AS
SELECT
    s.trace_id AS trace_id,
    leftPad(lower(hex(s.span_id)), 16, '0') AS span_id,
    if(s.parent_id = 0, NULL, leftPad(lower(hex(s.parent_id)), 16, '0')) AS parent_span_id,
    r.service AS service,
    r.region AS region,
    coalesce(t.name, JSONExtractString(s.detail, 'name')) AS name,
    ['unspecified', 'internal', 'server', 'client', 'producer', 'consumer'][t.kind + 1] AS kind,
    fromUnixTimestamp64Micro(intDiv(s.start_ns, 1000), 'UTC') AS start_time,
    s.duration_ns / 1e6 AS duration_ms,
    ['unset', 'ok', 'error'][t.status + 1] AS status,
    nullIf(s.correlation_id, '') AS correlation_id,
    concat('{', t.attributes, if(empty(t.attributes) OR empty(s.attributes), '', ','), s.attributes, '}') AS attributes,
    r.attributes AS resource,
    if(JSONHas(s.detail, 'events'), JSONExtractRaw(s.detail, 'events'), '[]') AS events,
    if(JSONHas(s.detail, 'links'), JSONExtractRaw(s.detail, 'links'), '[]') AS links,
    r.environment AS environment,
    r.version AS version,
    JSONExtract(s.detail, 'status_message', 'Nullable(String)') AS status_message,
    t.scope_name AS scope,
    s.start_ns AS start_ns,
    s.duration_ns AS duration_ns
FROM (SELECT * FROM store_span_rows FINAL) AS s
SEMI LEFT JOIN (SELECT *, JSONExtractString(scope, 'name') AS scope_name FROM store_templates) AS t
    ON t.id = s.template
SEMI LEFT JOIN (SELECT * FROM store_resources) AS r ON r.id = s.resource;

CREATE OR REPLACE VIEW requests AS
WITH {origin}
SELECT
    trace_id, service, version, operation, operation_type, client, correlation_id,
    fromUnixTimestamp64Micro(intDiv(start_ns, 1000), 'UTC') AS start_time,
    duration_ns / 1e6 AS duration_ms, call_count AS calls, errors, environment, request_id,
    leftPad(lower(hex(r.span_id)), 16, '0') AS span_id, region, client_version, dialect, document_id,
    caller_service, caller_operation, weight, start_ns, duration_ns
FROM store_request_rows AS r FINAL
WHERE live;

CREATE OR REPLACE VIEW resolvers AS
SELECT
    trace_id, service, operation, path, field,
    fromUnixTimestamp64Micro(intDiv(start_ns + it.offset_ns, 1000), 'UTC') AS start_time,
    it.executions AS executions, it.total_own_ns / 1e6 AS total_own_ms,
    it.max_own_ns / 1e6 AS max_own_ms, it.calls AS calls, it.errors AS errors, environment,
    request_id, start_ns
FROM (
    SELECT trace_id, request_id, start_ns, {origin}, it, it.site AS site_id
    FROM store_request_rows FINAL ARRAY JOIN resolver_list AS it
) AS resolver
JOIN (SELECT id AS site_id, {site} FROM store_sites FINAL) AS sites USING (site_id);

CREATE OR REPLACE VIEW calls AS
SELECT
    trace_id, leftPad(lower(hex(it.span_id)), 16, '0') AS span_id, service, operation, path, field,
    system, target, shape, region AS from_region, to_region,
    fromUnixTimestamp64Micro(intDiv(start_ns + it.offset_ns, 1000), 'UTC') AS start_time,
    it.duration_ns / 1e6 AS duration_ms, environment, request_id, to_service, it.failed AS failed,
    it.count - 1 AS repeats, start_ns
FROM (
    SELECT trace_id, request_id, start_ns, {origin}, it, it.site AS site_id
    FROM store_request_rows FINAL ARRAY JOIN call_list AS it
) AS call
JOIN (SELECT id AS site_id, {site} FROM store_sites FINAL) AS sites USING (site_id);

CREATE OR REPLACE VIEW occurrences AS
WITH {origin}
SELECT
    it.finding_id AS finding_id, trace_id, request_id, environment, service, version, operation,
    client, start_ns, duration_ns / 1e6 AS duration_ms, it.calls AS calls,
    it.saving_ns / 1e6 AS saving_ms
FROM store_request_rows FINAL
ARRAY JOIN occurrence_list AS it;

CREATE OR REPLACE VIEW documents AS
SELECT key AS id, value AS document FROM store_texts FINAL WHERE kind = 'document';

CREATE OR REPLACE VIEW schemas AS
SELECT key AS service, value AS sdl, written AS at_ns FROM store_texts FINAL WHERE kind = 'schema';

CREATE OR REPLACE VIEW notes AS
SELECT key, value FROM store_texts FINAL WHERE kind = 'note';

CREATE OR REPLACE VIEW marks AS
SELECT finding_id, state, nullIf(m.reason, '') AS reason, at_ns FROM store_marks AS m FINAL;

-- `problem_id` follows FindingKey::problem_id in the analysis.
CREATE OR REPLACE VIEW store_seen_findings AS
WITH sighting.latest.2 AS seen
SELECT
    sighting.id AS id,
    JSONExtractString(seen, 'kind') AS kind,
    JSONExtract(seen, 'is_hint', 'Bool') AS is_hint,
    JSONExtract(seen, 'environment', 'Nullable(String)') AS environment,
    JSONExtractString(seen, 'service') AS service,
    JSONExtractString(seen, 'operation') AS operation,
    JSONExtract(seen, 'path', 'Nullable(String)') AS path,
    JSONExtract(seen, 'field', 'Nullable(String)') AS field,
    JSONExtract(seen, 'shape', 'Nullable(String)') AS shape,
    JSONExtractString(seen, 'evidence') AS evidence,
    JSONExtractString(seen, 'trace_id') AS trace_id,
    -- The first release let a span from the future say when its finding was seen.
    least(sighting.first_ns, sighting.written) + 0 AS first_ns,
    least(sighting.last_ns, sighting.written) + 0 AS last_ns,
    if(is_hint, NULL, left(lower(hex(MD5(concat(kind, char(10), coalesce(environment, ''), char(10), service, char(10),
        coalesce(field, path, concat(operation, char(10),
            coalesce(JSONExtract(evidence, 'in_step_with', 'Nullable(String)'), shape, ''))))))), 16)) AS problem_id,
    JSONExtract(evidence, 'former_ids', 'Array(String)') AS former_id_list
FROM (SELECT * FROM store_sightings FINAL) AS sighting;

-- A person's mark on a finding's problem, or on an id that it once had, is a mark on the finding.
CREATE OR REPLACE VIEW finding_details AS
SELECT
    id, kind, is_hint, environment, service, operation, path, field, shape, evidence, trace_id,
    first_ns, last_ns, problem_id, arrayStringConcat(former_id_list, ' ') AS former_ids,
    coalesce(mark.state, 'open') AS state, mark.reason AS reason, mark.at_ns AS marked_ns
FROM store_seen_findings AS finding
LEFT JOIN (
    SELECT holder_id, state, reason, at_ns
    FROM (
        SELECT id AS holder_id, arrayJoin(arrayConcat([id, coalesce(problem_id, '')], former_id_list)) AS marked_id
        FROM store_seen_findings
    ) AS holder
    JOIN marks ON finding_id = marked_id
    WHERE marked_id = holder_id OR state IN ('ignored', 'open')
    ORDER BY at_ns DESC LIMIT 1 BY holder_id
) AS mark ON mark.holder_id = finding.id;

CREATE OR REPLACE VIEW store_findings AS
SELECT
    id, kind, service, operation, path, field, shape, toInt64(floor(affected + 0.5)) AS requests,
    own_calls / affected AS calls_per_request, saved_ns / affected / 1e6 AS saving_ms,
    fromUnixTimestamp64Micro(intDiv(first_ns, 1000), 'UTC') AS first_seen,
    fromUnixTimestamp64Micro(intDiv(last_ns, 1000), 'UTC') AS last_seen, state, environment,
    saved_ns / 1e6 AS total_saving_ms, reason AS ignore_reason, trace_id AS example_trace_id,
    evidence, problem_id, is_hint
FROM finding_details AS detail
JOIN (
    SELECT finding_id, sum(requests) AS affected, sum(calls) AS own_calls, sum(saving_ns) AS saved_ns
    FROM finding_minutes GROUP BY finding_id
) AS total ON total.finding_id = detail.id
WHERE affected > 0;

CREATE OR REPLACE VIEW findings AS SELECT * EXCEPT is_hint FROM store_findings WHERE NOT is_hint;

CREATE OR REPLACE VIEW hints AS SELECT * EXCEPT (is_hint, problem_id) FROM store_findings WHERE is_hint;

-- The first release stored no sums for problems, and then an operation's largest finding counts.
CREATE OR REPLACE VIEW problems AS
SELECT
    assumeNotNull(problem_id) AS id, any(part_kind) AS kind, any(part_service) AS service, any(part_field) AS field,
    toInt64(count()) AS operations, toInt64(sum(parts)) AS findings,
    toInt64(floor(sum(greatest(toFloat64(part_requests), coalesce(whole_requests, 0))) + 0.5)) AS requests,
    sum(part_calls) / requests AS calls_per_request,
    sum(greatest(part_saving_ms, coalesce(whole_saving_ms, 0))) / requests AS saving_ms,
    sum(greatest(part_saving_ms, coalesce(whole_saving_ms, 0))) AS total_saving_ms,
    min(part_first_seen) AS first_seen, max(part_last_seen) AS last_seen,
    multiIf(sum(regressed) > 0, 'regressed', sum(open) > 0, 'open', sum(ignored) > 0, 'ignored', 'resolved') AS state,
    any(part_environment) AS environment
FROM (
    SELECT
        problem_id, operation, any(kind) AS part_kind, any(environment) AS part_environment,
        any(service) AS part_service, any(field) AS part_field, count() AS parts,
        max(requests) AS part_requests, sum(calls_per_request * requests) AS part_calls,
        max(total_saving_ms) AS part_saving_ms, min(first_seen) AS part_first_seen,
        max(last_seen) AS part_last_seen, countIf(state = 'regressed') AS regressed,
        countIf(state = 'open') AS open, countIf(state = 'ignored') AS ignored
    FROM findings GROUP BY problem_id, operation
) AS part
LEFT JOIN (
    SELECT finding_id, operation AS whole_operation, sum(requests) AS whole_requests, sum(saving_ns) / 1e6 AS whole_saving_ms
    FROM finding_minutes GROUP BY finding_id, operation
) AS whole ON whole.finding_id = part.problem_id AND whole.whole_operation = part.operation
GROUP BY problem_id;
