//! Single requests, from raw rows.

use std::collections::BTreeSet;

use fieldscope_analysis::span::TraceId;
use fieldscope_model::{DAY, Range, Request, Time};
use fieldscope_store::{Result, Series};
use serde::Deserialize;

use super::sums::by;
use super::{Filter, Reader};

const EXAMPLES: usize = 5;
const REQUESTS_WITH_AN_ID: usize = 200;
/// The latest traces with an attribute, to which the other filters are then applied.
const ATTRIBUTE_TRACES: usize = 1000;

/// What requests must have. Every part is optional.
#[derive(Default)]
pub struct RequestSearch<'a> {
    /// A trace id or correlation ID, which is looked for at any time and in any service.
    pub id: Option<&'a str>,
    pub operation: Option<&'a str>,
    /// A schema coordinate or a path.
    pub field: Option<&'a str>,
    pub attribute: Option<(&'a str, &'a str)>,
    pub slower_than_ms: Option<f64>,
    pub errors: bool,
    /// The slowest first, not the latest.
    pub slowest: bool,
}

#[derive(Deserialize)]
struct Row {
    trace_id: String,
    service: String,
    operation: String,
    client: Option<String>,
    correlation_id: Option<String>,
    start_ns: i64,
    duration_ms: f64,
    calls: f64,
    errors: f64,
}

#[derive(Deserialize)]
struct Start {
    start_ns: i64,
    request_id: String,
}

impl Reader {
    pub fn requests(&self, search: &RequestSearch, limit: usize) -> Result<Vec<Request>> {
        let mut filter = match search.id {
            Some(id) => self.with_id(id)?,
            None if search.operation.is_some() || search.attribute.is_some() => {
                self.scope().started(self.range)
            }
            None => self.without_callees(self.scope().started(self.range)),
        };
        filter = filter.maybe("operation", search.operation);
        if let Some(ms) = search.slower_than_ms {
            filter = filter.and("duration_ms > ?", [ms.into()]);
        }
        if search.errors {
            filter = filter.and("errors > 0", []);
        }
        if let Some(attribute) = search.attribute {
            // With a common value, the latest few traces fill the list, and their time spares a scan.
            let is_by_time = search.field.is_none() && !search.slowest;
            let wanted = if is_by_time { limit + limit / 2 } else { ATTRIBUTE_TRACES };
            let mut traces = self.traces_with(attribute, wanted)?;
            if is_by_time && traces.len() == wanted {
                let oldest = traces.last().map(|id| self.store.trace(*id)).transpose()?;
                let since = oldest.iter().flatten().map(|span| span.start_ns).min().unwrap_or(0);
                let recent =
                    Self::of_traces(filter.clone(), &traces).and("start_ns >= ?", [since.into()]);
                let requests = self.requests_where(&recent, "start_ns", limit)?;
                if requests.len() == limit {
                    return Ok(requests);
                }
                traces = self.traces_with(attribute, ATTRIBUTE_TRACES)?;
            }
            filter = Self::of_traces(filter, &traces);
        }
        // DuckDB skips rows that cannot be among the first only when it orders by a stored column.
        let order = if search.slowest { "duration_ns" } else { "start_ns" };
        let Some(field) = search.field else { return self.requests_where(&filter, order, limit) };

        // Unpacking every request's resolvers is slow, so roll-ups say which operations have the
        // field, and only the best of their requests are checked: more of them if need be.
        let has_field =
            |filter: Filter| filter.and("(field = ? OR path = ?)", [field.into(), field.into()]);
        let uses = by(&["service", "operation"]);
        let uses = self.sums(Series::Field, uses, &has_field(self.filter()))?;
        let in_uses = |filter: Filter| {
            let services = BTreeSet::from_iter(uses.iter().map(|row| &*row.service));
            filter
                .among("service", services)
                .among("operation", uses.iter().map(|row| &*row.operation))
        };
        let filter = in_uses(filter);
        let candidates = match search.slowest {
            true => self.starts("requests", &filter, order, limit * 2)?,
            false => self.latest(&filter, limit * 2)?,
        };
        let found = self.starts(
            "resolvers",
            &has_field(Self::exactly(&candidates)),
            "start_ns",
            limit * 100,
        )?;
        let requests = self.requests_where(&Self::exactly(&found), order, limit)?;
        if requests.len() == limit || candidates.len() < limit * 2 {
            return Ok(requests);
        }
        let resolvers = has_field(in_uses(self.scope().started(self.range)));
        let filter = filter.and(
            format!("request_id IN (SELECT request_id FROM resolvers {resolvers})"),
            resolvers.params,
        );
        self.requests_where(&filter, order, limit)
    }

    fn traces_with(&self, (key, value): (&str, &str), limit: usize) -> Result<Vec<TraceId>> {
        let [from, to] =
            [self.range.from, self.range.to].map(|time| time.millis().saturating_mul(1_000_000));
        self.store.traces_with_attribute(key, value, from, to, limit)
    }

    fn of_traces(filter: Filter, traces: &[TraceId]) -> Filter {
        filter.among("trace_id", traces.iter().map(ToString::to_string))
    }

    pub(super) fn requests_with_id(&self, id: &str) -> Result<Vec<Request>> {
        self.requests_where(&self.with_id(id)?, "start_ns", REQUESTS_WITH_AN_ID)
    }

    /// The latest requests that show a finding.
    pub(super) fn examples(&self, operation: &Filter, finding_id: &str) -> Result<Vec<Request>> {
        // Most of an operation's requests show its finding, so its latest ones are tried first.
        let operation = operation.clone().started(self.range);
        let latest = self.latest(&operation, EXAMPLES * 20)?;
        let shown = |filter: Filter| {
            self.starts("occurrences", &filter.is("finding_id", finding_id), "start_ns", EXAMPLES)
        };
        let mut found = shown(Self::exactly(&latest))?;
        if found.is_empty() && latest.len() == EXAMPLES * 20 {
            found = shown(operation)?;
        }
        self.requests_where(&Self::exactly(&found), "duration_ns", EXAMPLES)
    }

    /// A trace's spans say when its requests were, which spares the database a scan.
    fn with_id(&self, id: &str) -> Result<Filter> {
        let trace = id.parse::<TraceId>().ok();
        let spans = trace.map(|trace| self.store.trace(trace)).transpose()?.unwrap_or_default();
        let (Some(first), Some(last)) = (
            spans.iter().map(|span| span.start_ns).min(),
            spans.iter().map(|span| span.end_ns).max(),
        ) else {
            return Ok(Filter::default().is("correlation_id", id));
        };
        let range =
            Range::new(Time::from_ns(first), Time::from_millis(Time::from_ns(last).millis() + 1));
        Ok(Filter::default().started(range).is("trace_id", &id.to_lowercase()))
    }

    /// Picks these requests. Their start times let the database skip all others cheaply.
    fn exactly(requests: &[Start]) -> Filter {
        let starts = || requests.iter().map(|request| request.start_ns);
        let bounds = [starts().min(), starts().max()].map(|ns| ns.unwrap_or(0).into());
        Filter::default()
            .and("start_ns >= ? AND start_ns <= ?", bounds)
            .among("start_ns", starts())
            .among("request_id", requests.iter().map(|request| &*request.request_id))
    }

    /// The latest requests. The last day usually has enough, which spares a scan of a long range.
    fn latest(&self, filter: &Filter, limit: usize) -> Result<Vec<Start>> {
        let Range { from, to } = self.covered();
        let last_day_ms = to.millis() - DAY;
        if last_day_ms - from.millis() > DAY {
            let since_ns = last_day_ms.saturating_mul(1_000_000);
            let recent = filter.clone().and("start_ns >= ?", [since_ns.into()]);
            let found = self.starts("requests", &recent, "start_ns", limit)?;
            if found.len() == limit {
                return Ok(found);
            }
        }
        self.starts("requests", filter, "start_ns", limit)
    }

    fn starts(&self, view: &str, filter: &Filter, order: &str, limit: usize) -> Result<Vec<Start>> {
        let sql = format!(
            "SELECT start_ns, request_id FROM {view} {filter} ORDER BY {order} DESC LIMIT {limit}"
        );
        self.store.rows(&sql, &filter.params)
    }

    fn requests_where(&self, filter: &Filter, order: &str, limit: usize) -> Result<Vec<Request>> {
        let sql = format!(
            "SELECT trace_id, service, operation, client, correlation_id, start_ns, duration_ms, calls, errors \
             FROM requests {filter} ORDER BY {order} DESC LIMIT {limit}"
        );
        let request = |row: Row| Request {
            trace_id: row.trace_id,
            service: row.service,
            operation: row.operation,
            client: row.client,
            correlation_id: row.correlation_id,
            start_time: Time::from_ns(row.start_ns),
            duration_ms: row.duration_ms,
            calls: row.calls,
            errors: row.errors,
        };
        Ok(self.store.rows(&sql, &filter.params)?.into_iter().map(request).collect())
    }
}
