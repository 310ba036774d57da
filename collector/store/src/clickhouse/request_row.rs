//! A request as a row of `store_request_rows`.

use std::fmt;

use clickhouse::Row;
use fieldscope_analysis::span::{Text, TraceId};
use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::labels::{OriginTuple, Sites, tuple};
use crate::results::Revision;
use crate::rollup::{self, MEASURES};
use crate::rows::RequestRow;

#[derive(Default, Row, Serialize)]
pub struct StoredRequest {
    slot: i64,
    trace_id: String,
    request_id: String,
    revision: u64,
    live: bool,
    span_id: u64,
    origin: OriginTuple,
    correlation_id: Option<Text>,
    start_ns: i64,
    duration_ns: i64,
    errors: i64,
    call_count: i64,
    weight: f64,
    resolver_list: Vec<(u64, [i64; 6])>,
    call_list: Vec<StoredCall>,
    occurrence_list: Vec<(Text, i64, i64)>,
    shares: Vec<Share>,
}

/// Its site, span id, start and duration, whether it failed, and how many calls it stands for.
type StoredCall = (u64, u64, [i64; 2], bool, i64);

#[derive(Serialize, Deserialize)]
pub struct Share {
    pub series: u8,
    /// 0 for the request as a whole.
    pub site: u64,
    pub bucket: u16,
    pub sums: Amounts,
}

impl StoredRequest {
    /// Says that this revision of the trace has no request.
    pub fn none(slot: i64, trace_id: TraceId, revision: Revision) -> Self {
        Self { slot, trace_id: trace_id.to_string(), revision: rank(revision), ..Self::default() }
    }

    /// The start of the table's key.
    pub fn order(&self) -> (i64, i64) {
        (self.slot, self.start_ns)
    }

    pub fn new(slot: i64, revision: Revision, request: &RequestRow, sites: &mut Sites) -> Self {
        let offset = |start_ns: i64| start_ns.saturating_sub(request.start_ns);
        let resolvers = request.resolvers.iter().map(|it| {
            let start = offset(it.start_ns);
            let numbers =
                [start, it.executions, it.total_own_ns, it.max_own_ns, it.calls, it.errors];
            (sites.id(&it.subject), numbers)
        });
        let resolver_list = resolvers.collect();
        let calls = request.calls.iter().map(|it| {
            let times = [offset(it.start_ns), it.duration_ns];
            (sites.id(&it.subject), it.span_id.0, times, it.failed, it.count)
        });
        let call_list = calls.collect();
        let occurrences = (request.occurrences.iter())
            .map(|it| (it.subject.name.clone().unwrap_or_default(), it.calls, it.saving_ns));
        Self {
            request_id: format!("{:016x}", request.id),
            live: true,
            span_id: request.span_id.0,
            origin: tuple(&*request.origin),
            correlation_id: request.correlation_id.clone(),
            start_ns: request.start_ns,
            duration_ns: request.duration_ns,
            errors: request.errors,
            call_count: request.call_count(),
            weight: request.weight,
            resolver_list,
            call_list,
            occurrence_list: occurrences.collect(),
            shares: shares(request, sites),
            ..Self::none(slot, request.trace_id, revision)
        }
    }
}

/// The `revision` column, of which ClickHouse keeps the row with the highest.
///
/// The number of spans is in the high bits, so an analysis of more spans outranks one of fewer,
/// whoever writes last and whatever the clocks say. The last arrival, in milliseconds, breaks a tie.
fn rank(revision: Revision) -> u64 {
    const ARRIVAL_BITS: u32 = 44;
    let last_arrival_ms = (revision.last_arrival_ns / 1_000_000) as u64;
    (revision.spans as u64) << ARRIVAL_BITS | last_arrival_ms
}

/// Shares that follow each other with the same key, as the calls of an N+1 do, become one.
fn shares(request: &RequestRow, sites: &mut Sites) -> Vec<Share> {
    let mut shares = Vec::<Share>::with_capacity(2 * request.resolvers.len() + 1);
    rollup::shares(request, |rollup::Share { series, subject, bucket, measures }| {
        let (series, site) = (series as u8, subject.map_or(0, |subject| sites.id(subject)));
        match shares.last_mut() {
            Some(last) if (last.series, last.site, last.bucket) == (series, site, bucket) => {
                last.sums.add(&Amounts(measures));
            }
            _ => shares.push(Share { series, site, bucket, sums: Amounts(measures) }),
        }
    });
    shares
}

/// Measures, which are stored as an array without the zeroes at their end.
#[derive(Default)]
pub struct Amounts(pub [f64; MEASURES]);

impl Amounts {
    pub fn add(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(sum, amount)| *sum += amount);
    }
}

impl Serialize for Amounts {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let length = self.0.iter().rposition(|amount| *amount != 0.0).map_or(0, |last| last + 1);
        self.0[..length].serialize(out)
    }
}

impl<'de> Deserialize<'de> for Amounts {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_seq(Self::default())
    }
}

impl<'de> Visitor<'de> for Amounts {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("measures")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut amounts: A) -> Result<Self, A::Error> {
        for measure in &mut self.0 {
            let Some(amount) = amounts.next_element()? else { break };
            *measure = amount;
        }
        Ok(self)
    }
}
