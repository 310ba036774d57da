//! Knows which hours and days have sealed sums that still hold.
//!
//! Whoever changes roll-ups counts a change for their hour and their day, after the change is stored.
//! Counting one twice does no harm, and no clock is compared with another.

use std::ops::Range;

use serde::Deserialize;

use super::server::Server;
use crate::backend::Result;
use crate::grains::{DAY, Grain, HOUR};
use crate::rollup::Series;

#[derive(Clone, Copy, Deserialize, PartialEq, Eq, Hash)]
pub struct Period {
    pub grain: Grain,
    /// Its start, in Unix seconds.
    pub time: i64,
    /// How often its roll-ups have changed.
    pub changes: i64,
    /// Whether it has sealed sums, and has not changed since.
    pub is_sealed: bool,
}

impl Period {
    pub fn seconds(&self) -> Range<i64> {
        self.time..self.time + self.grain
    }
}

/// Counts a change for the periods of the roll-ups that meet a condition.
pub async fn note_changes(server: &Server, table: &str, condition: &str) -> Result<()> {
    // Counters are written past the slots, so they are never sealed.
    let sql = format!(
        "INSERT INTO store_periods SELECT DISTINCT grain, minute - minute % grain, 1, 0
         FROM (SELECT DISTINCT minute FROM {table} WHERE series != {} AND {condition})
         ARRAY JOIN [{HOUR}, {DAY}] AS grain",
        Series::Counter as u8
    );
    server.execute(&sql).await
}

pub async fn note_sealed(server: &Server, periods: &[Period]) -> Result<()> {
    let row = |it: &Period| format!("({}, {}, 0, {})", it.grain, it.time, it.changes);
    let rows = periods.iter().map(row).collect::<Vec<_>>().join(", ");
    server.execute(&format!("INSERT INTO store_periods VALUES {rows}")).await
}

/// The periods that have roll-ups and reach into a time.
pub async fn during(server: &Server, Range { start, end }: Range<i64>) -> Result<Vec<Period>> {
    list(server, &format!("time + grain > {start} AND time < {end}")).await
}

pub async fn unsealed(server: &Server) -> Result<Vec<Period>> {
    list(server, "NOT is_sealed").await
}

/// Hours come before days, and the latest of each first.
async fn list(server: &Server, condition: &str) -> Result<Vec<Period>> {
    let sql = format!(
        "SELECT grain, time, sum(period.changes) AS changes, toBool(max(sealed) = changes) AS is_sealed
         FROM store_periods AS period GROUP BY grain, time HAVING {condition} ORDER BY grain, time DESC"
    );
    server.rows(&sql).await
}
