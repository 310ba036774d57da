//! Sums a slot's requests into its roll-ups.
//!
//! The sums replace those before them and are never added to, so no crash, retry or second
//! collector can count a request twice. The collector does the summing, since ClickHouse takes
//! several times as long over so many small groups.

use std::collections::{BTreeMap, BTreeSet};

use clickhouse::Row;
use fieldscope_analysis::span::Text;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::labels::{OriginTuple, tuple};
use super::options::Replica;
use super::periods;
use super::queue::{HORIZON, STALE, StaleRow};
use super::request_row::{Amounts, Share};
use super::server::Server;
use crate::backend::Result;
use crate::labels::{Interned, Labels, Origin};
use crate::rollup::{self, Series};

/// Sums are written when a minute ends and there are this many, which bounds their memory.
const BATCH_ENTRIES: usize = 200_000;

/// A row of `store_minutes`.
#[derive(Row, Serialize)]
pub struct MinuteRow {
    pub series: u8,
    pub service: Text,
    pub minute: i64,
    pub slot: i64,
    pub origin_hash: u64,
    pub origin: OriginTuple,
    /// Each site and bucket, with its sums.
    pub entries: Vec<((u64, u16), Amounts)>,
    pub written: i64,
}

/// What tells the rows of one slot apart.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord, Hash, Row, Deserialize)]
struct Key {
    minute: i64,
    series: u8,
    origin_hash: u64,
    service: Text,
}

#[derive(Row, Deserialize)]
struct Request {
    start_ns: i64,
    origin: OriginTuple,
    shares: Vec<Share>,
}

/// The sums of some minutes.
#[derive(Default)]
struct Sums {
    rows: HashMap<Key, (Interned<Origin>, Entries)>,
    entries: usize,
}

type Entries = HashMap<(u64, u16), Amounts>;

/// Sums each of this collector's slots that has changed.
pub async fn refresh(server: &Server, replica: Replica) -> Result<()> {
    let sql = format!(
        "SELECT slot, write, -open AS traces FROM ({STALE}) WHERE {} ORDER BY slot LIMIT 10000",
        replica.owns("slot")
    );
    let mut slots = BTreeMap::<i64, Vec<StaleRow>>::new();
    for done in server.rows::<StaleRow>(&sql).await? {
        slots.entry(done.slot).or_default().push(done);
    }
    for (slot, done) in slots {
        server.catch_up(&["store_request_rows", "store_minutes"]).await?;
        server.execute(&withdraw(slot)).await?;
        sum(server, slot).await?;
        periods::note_changes(server, "store_minutes", &format!("slot = {slot}")).await?;
        server.insert("store_stale_slots", &done).await?;
    }
    Ok(())
}

/// Empties the requests that the latest analysis of their trace did not find.
fn withdraw(slot: i64) -> String {
    format!(
        "INSERT INTO store_request_rows (slot, start_ns, trace_id, request_id, revision)
         SELECT slot, start_ns, trace_id, request_id, latest FROM (
             SELECT slot, start_ns, trace_id, request_id, revision, live,
                 max(revision) OVER (PARTITION BY trace_id) AS latest
             FROM store_request_rows FINAL WHERE slot = {slot}
         ) WHERE live AND revision < latest
         SETTINGS aggregate_functions_null_for_empty = 0"
    )
}

async fn sum(server: &Server, slot: i64) -> Result<()> {
    // By the server's clock, so that of two collectors the one that reads later wins.
    let written = server.number("SELECT toUnixTimestamp64Nano(now64(9))").await?.unwrap_or(0);
    let sql = format!(
        "SELECT minute, series, origin_hash, service FROM store_minutes WHERE slot = {slot} AND series != {}",
        Series::Counter as u8
    );
    let earlier = server.all(&sql).await?.into_iter().collect();
    let mut writer = Writer { server, slot, written, earlier };

    let sql = format!(
        "SELECT start_ns, origin, shares FROM store_request_rows FINAL WHERE slot = {slot} AND live
         ORDER BY slot, start_ns"
    );
    let mut requests = server.stream::<Request>(&sql)?;
    let (mut sums, mut last_minute) = (Sums::default(), i64::MIN);
    while let Some(request) = requests.next().await? {
        let minute = rollup::minute(request.start_ns);
        if minute > last_minute && sums.entries >= BATCH_ENTRIES {
            writer.write(std::mem::take(&mut sums), minute).await?;
        }
        last_minute = minute;
        sums.add(minute, request);
    }
    writer.write(sums, i64::MAX).await
}

impl Sums {
    fn add(&mut self, minute: i64, Request { origin, shares, .. }: Request) {
        let mut labels = origin.into_iter();
        let whole = Interned::new(Origin::from_values(|| labels.next().flatten()));
        let coarse = Interned::new(whole.coarse());
        for shares in shares.chunk_by(|a, b| a.series == b.series) {
            let series = shares[0].series;
            let origin = if series == Series::Operation as u8 { &whole } else { &coarse };
            let row = self.rows.entry(Key {
                minute,
                series,
                origin_hash: origin.id(),
                service: whole.service.clone().unwrap_or_default(),
            });
            let (_, entries) = row.or_insert_with(|| (origin.clone(), Entries::default()));
            self.entries -= entries.len();
            entries.reserve(shares.len().saturating_sub(entries.len()));
            for share in shares {
                entries.entry((share.site, share.bucket)).or_default().add(&share.sums);
            }
            self.entries += entries.len();
        }
    }
}

struct Writer<'a> {
    server: &'a Server,
    slot: i64,
    written: i64,
    /// The rows that the slot had before, and that are yet to be replaced.
    earlier: BTreeSet<Key>,
}

impl Writer<'_> {
    /// Replaces the slot's rows of the minutes before `end`. Those that have no sums now are emptied.
    async fn write(&mut self, sums: Sums, end: i64) -> Result<()> {
        let Self { server, slot, written, .. } = *self;
        // A slot expires before its requests are deleted. If it has not, all of them were read.
        if server.number(&format!("SELECT {HORIZON}")).await? > Some(slot) {
            return Ok(());
        }
        let row = |Key { minute, series, origin_hash, service }, origin, entries| MinuteRow {
            series,
            service,
            minute,
            slot,
            origin_hash,
            origin,
            entries,
            written,
        };
        let replaced = self.earlier.extract_if(..Key { minute: end, ..Key::default() }, |_| true);
        let gone = replaced.filter(|key| !sums.rows.contains_key(key));
        let mut rows: Vec<_> = gone.map(|key| row(key, Default::default(), Vec::new())).collect();
        rows.extend(sums.rows.into_iter().map(|(key, (origin, entries))| {
            let mut entries = Vec::from_iter(entries);
            // In the same order each time, they compress better.
            entries.sort_unstable_by_key(|(key, _)| *key);
            row(key, tuple(&*origin), entries)
        }));
        server.insert("store_minutes", &rows).await
    }
}
