//! Picks this collector's traces that have settled, and reads each one whole.

use std::time::{Duration, Instant};

use fieldscope_analysis::span::TraceId;
use foldhash::HashMap;
use serde::Deserialize;

use super::Cluster;
use super::queue::{HORIZON, PENDING};
use super::server::Server;
use super::spans::{self, Spans, Traces, trace_id_in};
use crate::backend::Result;
use crate::results::{Due, Revision};

/// Bounds the length of the queries that name them.
const ROUND_TRACES: usize = 25_000;
/// A trace that never falls quiet is analysed when it has waited for this much longer.
const LONGEST_WAIT: Duration = Duration::from_secs(300);

/// A round costs ClickHouse a dozen statements however few traces it has, so one that has room to
/// spare is followed by the next only after this time, or after the time to settle if that is less.
const ROUND_INTERVAL: Duration = Duration::from_secs(1);

/// Keeps rounds few and large.
#[derive(Default)]
pub struct Pace {
    /// When the last round began, unless it was full.
    last_round: Option<Instant>,
}

impl Pace {
    pub async fn take(
        &mut self,
        cluster: &Cluster,
        settle: Duration,
        max_spans: usize,
    ) -> Result<(Vec<Due>, Round)> {
        if let Some(last) = self.last_round {
            tokio::time::sleep_until((last + settle.min(ROUND_INTERVAL)).into()).await;
        }
        let began = Instant::now();
        let (due, round) = take(cluster, settle, max_spans).await?;
        let spans: usize = due.iter().map(|trace| trace.revision.spans).sum();
        self.last_round = (spans < max_spans && round.len() < ROUND_TRACES).then_some(began);
        Ok((due, round))
    }
}

/// A trace between [`take`] and the recording of its results.
#[derive(Deserialize)]
pub struct Taken {
    trace_id: TraceId,
    /// Its open entries in the queue: `arrived`, `write` and `spans`.
    pub entries: Vec<(i64, u64, i64)>,
    /// When its earliest span arrived.
    pub since: i64,
    #[serde(skip)]
    pub slot: i64,
    #[serde(skip)]
    is_returning: bool,
}

impl Taken {
    /// How many spans its entries announce.
    fn spans(&self) -> usize {
        self.entries.iter().map(|(_, _, spans)| *spans as usize).sum()
    }
}

pub type Round = HashMap<TraceId, Taken>;

async fn take(cluster: &Cluster, settle: Duration, max_spans: usize) -> Result<(Vec<Due>, Round)> {
    let server = cluster.server();
    let mut round = settled(cluster, settle, max_spans).await?;
    if round.is_empty() {
        return Ok(Default::default());
    }
    server.catch_up(&["store_span_rows", "store_traces"]).await?;
    round.values_mut().for_each(|trace| trace.slot = cluster.slots.of(trace.since));
    find_returning(server, &mut round).await?;
    let (mut due, mut new) = (Vec::new(), read_new(cluster, &round).await?);
    let mut others = Vec::new();
    for (id, trace) in &round {
        // A span that was sent again may have taken the later time of arrival.
        match new.remove(id).filter(|spans| spans.rows.len() >= trace.spans()) {
            Some(spans) => due.push((*id, spans)),
            None => others.push(trace),
        }
    }
    if let Some(since) = others.iter().map(|trace| trace.since).min() {
        let ids = || others.iter().map(|trace| trace.trace_id);
        let condition = format!("arrived >= {since} AND {}", trace_id_in(ids()));
        let Traces { mut traces, cut_after } =
            spans::of_traces(cluster, &condition, Some(max_spans)).await?;
        let read = ids().filter(|id| cut_after.is_none_or(|last| *id <= last));
        due.extend(read.map(|id| (id, traces.remove(&id).unwrap_or_default())));
    }
    Ok((due.into_iter().map(|(id, spans)| whole(id, spans)).collect(), round))
}

/// The traces that were never analysed. The queue says when their spans came, so little else is read.
async fn read_new(cluster: &Cluster, round: &Round) -> Result<HashMap<TraceId, Spans>> {
    let new = || round.values().filter(|trace| !trace.is_returning);
    let arrivals = || new().flat_map(|trace| &trace.entries).map(|(arrived, ..)| arrived);
    let Some((first, last)) = arrivals().min().zip(arrivals().max()) else {
        return Ok(HashMap::default());
    };
    let ids = trace_id_in(new().map(|trace| trace.trace_id));
    let condition = format!("arrived BETWEEN {first} AND {last} AND {ids}");
    Ok(spans::of_traces(cluster, &condition, None).await?.traces)
}

async fn settled(cluster: &Cluster, settle: Duration, max_spans: usize) -> Result<Round> {
    let Cluster { clock, replica, .. } = cluster;
    // Without a time to settle, even what a collector with a fast clock has stamped is due.
    let quiet = if settle.is_zero() { i64::MAX } else { clock.ago_ns(settle) };
    let sql = format!(
        "SELECT trace_id, groupArray((arrived, write, open)) AS entries, min(arrived) AS since
         FROM ({PENDING}) WHERE {} GROUP BY trace_id HAVING max(arrived) <= {quiet} OR since <= {}
         ORDER BY since LIMIT {ROUND_TRACES}",
        replica.owns("trace_id"),
        clock.ago_ns(settle.saturating_add(LONGEST_WAIT)),
    );
    let mut spans = 0;
    let has_room = |trace: &Taken| {
        let had_room = spans < max_spans;
        spans += trace.spans();
        had_room
    };
    let traces = cluster.server().rows::<Taken>(&sql).await?.into_iter().take_while(has_room);
    Ok(traces.map(|trace| (trace.trace_id, trace)).collect())
}

/// A trace that was analysed before keeps its slot, so that new results replace the old.
async fn find_returning(server: &Server, round: &mut Round) -> Result<()> {
    #[derive(Deserialize)]
    struct Known {
        trace_id: TraceId,
        home: i64,
        earliest: i64,
    }
    let sql = format!(
        "SELECT trace_id, min(slot) AS home, min(since) AS earliest FROM store_traces
         WHERE {} AND slot >= {HORIZON} GROUP BY trace_id",
        trace_id_in(round.keys().copied())
    );
    for Known { trace_id, home, earliest } in server.rows(&sql).await? {
        round.entry(trace_id).and_modify(|trace| {
            (trace.slot, trace.since, trace.is_returning) = (home, trace.since.min(earliest), true);
        });
    }
    Ok(())
}

fn whole(id: TraceId, stored: Spans) -> Due {
    let last_arrival_ns = stored.rows.iter().map(|span| span.arrived).max().unwrap_or(0);
    Due {
        id,
        revision: Revision { spans: stored.rows.len(), last_arrival_ns },
        likeness: stored.rows.iter().fold(0, |sum, row| sum.wrapping_add(row.shared.0 as i64)),
        spans: Box::new(move || stored.unpack()),
        // Nothing is taken back, since roll-ups are summed afresh from the requests.
        earlier: Vec::new(),
    }
}
