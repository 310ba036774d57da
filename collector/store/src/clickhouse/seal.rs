//! Sums the minutes of an hour, and the hours of a day, into each cut. Only the first replica does.
//!
//! The minutes stay, so a period that gets a late request is read from them until it is sealed again.

use foldhash::HashSet;

use super::periods::{self, Period};
use super::server::Server;
use super::sums::{HISTOGRAM, NO_HISTOGRAM, Source, TOTALS};
use crate::backend::Result;
use crate::cuts::CUTS;
use crate::grains::{DAY, HOUR};
use crate::rollup::Series;

/// Bounds the memory of one statement when a whole store is unsealed, as after an upgrade.
const PERIODS_AT_ONCE: usize = 24;

/// The unsealed periods, as they were at the last look.
#[derive(Default)]
pub struct Sealer(HashSet<Period>);

impl Sealer {
    /// Seals the periods that are over, and that have not changed since the last call.
    pub async fn run(&mut self, server: &Server, now_seconds: i64) -> Result<()> {
        let unsealed = periods::unsealed(server).await?;
        let before = std::mem::replace(&mut self.0, unsealed.iter().copied().collect());
        let is_quiet = |it: &&Period| it.seconds().end <= now_seconds && before.contains(it);
        let quiet = |grain| unsealed.iter().filter(is_quiet).filter(move |it| it.grain == grain);

        let hours: Vec<_> = quiet(HOUR).take(PERIODS_AT_ONCE).copied().collect();
        seal(server, &hours, Source::Minutes(hours.iter().map(Period::seconds).collect())).await?;

        let (mut days, mut their_hours) = (Vec::new(), Vec::new());
        for day in quiet(DAY).take(PERIODS_AT_ONCE) {
            let mut hours = periods::during(server, day.seconds()).await?;
            hours.retain(|it| it.grain == HOUR);
            if hours.iter().all(|hour| hour.is_sealed) {
                days.push(*day);
                their_hours.extend(hours);
            }
        }
        seal(server, &days, Source::Sealed(their_hours)).await
    }
}

/// Seals periods of one grain from a source that has all their sums.
async fn seal(server: &Server, periods: &[Period], source: Source) -> Result<()> {
    let Some(Period { grain, .. }) = periods.first().filter(|_| !source.is_empty()) else {
        return Ok(());
    };
    let (times, changes): (Vec<_>, Vec<_>) = periods.iter().map(|it| (it.time, it.changes)).unzip();
    server.catch_up(&["store_minutes", "store_sites", "store_sealed"]).await?;
    for cut in CUTS.iter().filter(|cut| cut.series != Series::Counter) {
        let (name, labels) = (cut.name, cut.labels.join(", "));
        let histogram = if cut.has_histogram { HISTOGRAM } else { NO_HISTOGRAM };
        let sql = format!(
            "INSERT INTO store_sealed
                 (cut, grain, time, key, changes, slot, first_minute, last_minute, sums, histogram, {labels})
             SELECT '{name}', {grain}, first_minute - first_minute % {grain} AS start,
                 cityHash64(toString(tuple({labels}))), {changes:?}[indexOf({times:?}, start)], max(slot),
                 {TOTALS}, {histogram}, {labels}
             FROM ({}) GROUP BY start, {labels} SETTINGS aggregate_functions_null_for_empty = 0",
            source.rows(cut),
        );
        server.execute(&sql).await?;
    }
    periods::note_sealed(server, periods).await
}
