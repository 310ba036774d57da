//! Deletes what has expired. Only the first replica does.

use std::time::Duration;

use super::fresh::REFRESH_NS;
use super::queue::{HORIZON, Slots};
use super::server::Server;
use crate::backend::{Result, Usage};

/// A deletion may rewrite the oldest day's rows, so it runs only this often in their lifetime.
pub const RUNS_PER_AGE: u32 = 50;
/// The large tables have a partition for each day.
const DAY_NS: i64 = 86_400_000_000_000;
const PARTITIONED: [&str; 4] =
    ["store_span_rows", "store_request_rows", "store_minutes", "store_sealed"];
/// From this age on, data expires by whole days, which are dropped without rewriting anything.
const WHOLE_DAYS_FROM: Duration = Duration::from_secs(2 * 86_400);

/// The time before which data of this age is deleted, given the time at which it has expired.
pub fn deletable(expired: i64, age: Duration) -> i64 {
    if age >= WHOLE_DAYS_FROM { expired - expired % DAY_NS } else { expired }
}

/// The servers, and what the names of their own tables end in.
#[derive(Clone, Copy)]
pub struct Shards<'a> {
    pub servers: &'a [Server],
    pub local: &'static str,
}

impl Shards<'_> {
    /// Deletes the slots that end by `before`, with their spans.
    pub async fn delete_spans(self, slots: Slots, before: i64) -> Result<()> {
        let first = &self.servers[0];
        // Announced first, so that nobody sums a slot that has lost its requests.
        first.execute(&format!("INSERT INTO store_horizon SELECT {}", slots.of(before))).await?;
        let horizon = first.number(&format!("SELECT {HORIZON}")).await?.unwrap_or(0);
        self.delete("store_span_rows", "arrived <", horizon).await?;
        for table in ["store_request_rows", "store_traces"] {
            self.delete(table, "slot <", horizon).await?;
        }
        for table in ["store_templates", "store_resources"] {
            self.delete(table, "written <", horizon - REFRESH_NS).await?;
        }
        // Entries that two collectors both cancelled.
        self.delete("store_queue", "arrived <", horizon).await?;
        self.delete("store_stale_slots", "slot <", horizon).await
    }

    pub async fn delete_summaries(self, before: i64) -> Result<()> {
        self.delete("store_minutes", "slot <", before).await?;
        self.delete("store_sealed", "slot <", before).await?;
        self.delete("store_sightings", "written <", before).await?;
        // Requests name sites too, and may be kept for longer.
        let horizon = self.servers[0].number(&format!("SELECT {HORIZON}")).await?.unwrap_or(0);
        self.delete("store_sites", "written <", before.min(horizon) - REFRESH_NS).await?;
        let unused = before - REFRESH_NS;
        self.delete("store_texts", "kind = 'document' AND written <", unused).await
    }

    /// The arrival before which spans must go for the store to fit, with a tenth to spare.
    pub async fn excess(self, usage: &Usage, max_bytes: u64, now: i64) -> Result<Option<i64>> {
        if usage.disk_bytes <= max_bytes {
            return Ok(None);
        }
        let share = 1.0 - 0.9 * max_bytes as f64 / usage.disk_bytes as f64;
        let sql = format!("SELECT toInt64(quantile({share})(arrived)) FROM store_span_rows");
        let arrived = self.servers[0].number(&sql).await?;
        // Unless that would take today's spans too, the rest of their day goes with them.
        let end_of_day = |arrived: i64| arrived - arrived % DAY_NS + DAY_NS - 1;
        Ok(arrived
            .map(|arrived| if end_of_day(arrived) < now { end_of_day(arrived) } else { arrived }))
    }

    /// Deletes the rows for which `comparison` holds with `before`. Returns once they are gone, so
    /// that the next size that is measured is without them.
    async fn delete(self, table: &str, comparison: &str, before: i64) -> Result<()> {
        let is_partitioned = PARTITIONED.contains(&table);
        let (table, condition) =
            (format!("{table}{}", self.local), format!("{comparison} {before}"));
        for server in self.servers {
            if is_partitioned {
                let days = format!(
                    "SELECT DISTINCT _partition_value.1 FROM {table} WHERE _partition_value.1 < {}",
                    before / DAY_NS
                );
                for day in server.column::<i64>(&days).await? {
                    server.drop_partition(&table, &day.to_string()).await?;
                }
            }
            let any = format!("SELECT 1 FROM {table} WHERE {condition} LIMIT 1");
            if server.number(&any).await?.is_some() {
                let sql = format!(
                    "ALTER TABLE {table} DELETE WHERE {condition} SETTINGS mutations_sync = 1"
                );
                // This has no time limit, since giving up would only queue the same work again.
                server.client.query_raw(&sql).execute().await?;
            }
        }
        Ok(())
    }
}
