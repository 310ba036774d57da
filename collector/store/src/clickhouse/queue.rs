//! The two queues that collectors share: traces to analyse, and slots to sum again.
//!
//! A write adds an entry with an id of its own, and the worker cancels exactly the entries that it
//! read, after its work is stored. So no clock decides what is done, an entry that lands late is
//! never skipped, and work that was cut short is simply done again.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use clickhouse::Row;
use serde::{Deserialize, Serialize};

/// The open entries of the queue of traces.
pub const PENDING: &str = "SELECT trace_id, arrived, write, sum(spans) AS open FROM store_queue \
                           GROUP BY trace_id, arrived, write HAVING open > 0";
/// The open entries of the queue of slots.
pub const STALE: &str = "SELECT slot, write, sum(traces) AS open FROM store_stale_slots GROUP BY slot, write HAVING open > 0";
/// The first slot that has not expired.
pub const HORIZON: &str = "(SELECT coalesce(max(slot), 0) FROM store_horizon)";

#[derive(Row, Serialize)]
pub struct PendingRow {
    pub trace_id: Arc<str>,
    pub arrived: i64,
    pub write: u64,
    pub spans: i64,
}

#[derive(Row, Serialize, Deserialize)]
pub struct StaleRow {
    pub slot: i64,
    pub write: u64,
    pub traces: i64,
}

/// An id that no other write has.
pub fn write_id() -> u64 {
    RandomState::new().hash_one(std::process::id())
}

/// Cuts arrivals into slots. A slot is named for its start, and is summed and expires as a whole.
#[derive(Clone, Copy)]
pub struct Slots {
    width_ns: i64,
}

impl Slots {
    /// A minute, unless spans stay for so short a time that it would be coarse.
    pub fn new(span_age: std::time::Duration) -> Self {
        Self { width_ns: (span_age.as_nanos() / 10).clamp(100_000_000, 60_000_000_000) as i64 }
    }

    pub fn after(self, arrived: i64) -> i64 {
        self.of(arrived) + self.width_ns
    }

    pub fn of(self, arrived: i64) -> i64 {
        arrived - arrived.rem_euclid(self.width_ns)
    }
}
