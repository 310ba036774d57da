//! Decides when to seal roll-ups, to delete what has expired, to checkpoint, and to give back memory.

use std::sync::Weak;
use std::time::Duration;

use duckdb::Connection;

use super::columns::each_row;
use super::memory::Renewal;
use super::writer::{Shared, Writer, int, transaction};
use super::{dictionary, rollups};
use crate::backend::{Result, Retention};
use crate::clock::{Chore, nanoseconds};
use crate::packer::EPOCH;

const MERGE_INTERVAL: Duration = Duration::from_secs(3);
/// Hours and days also end while nothing arrives.
const SEAL_INTERVAL: Duration = Duration::from_secs(10);
/// Roll-ups may take the limit on the store's size divided by this, so that they leave room for spans.
const ROLLUP_SHARE: u64 = 4;
const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(20);
/// What is in the log is in memory too, and is read again after a crash.
const MAX_LOG_BYTES: u64 = 32 << 20;
/// What is left of DuckDB's cache after a checkpoint, whose blocks would otherwise stay in memory.
const LEAST_CACHE_BYTES: u64 = 12 << 20;
/// Between checkpoints it may take the memory divided by this, as pages read the same blocks often.
const CACHE_SHARE: u64 = 8;

#[derive(Default)]
pub struct Upkeep {
    merge: Chore,
    seal: Chore,
    expiry: Chore,
    summary: Chore,
    checkpoint: Chore,
    renewal: Renewal,
    /// The reads that began before spans were last deleted, and so keep their room taken.
    reads_before_deletion: Weak<()>,
}

impl Upkeep {
    pub fn run(&mut self, shared: &Shared, retention: &Retention) -> Result<()> {
        let mut writer = shared.writer.lock();
        let mut cache_bytes = shared.options.memory_bytes / CACHE_SHARE;
        let outcome = shared.with_writer(&mut writer, |connection, writer| {
            let (clock, now) = (&shared.clock, shared.arrivals.stamp());
            let before = |age: Duration| now.saturating_sub(nanoseconds(age));
            if writer.has_deltas && self.merge.take_turn(clock, MERGE_INTERVAL) {
                transaction(connection, || merge_findings(connection, now))?;
                (writer.has_deltas, self.seal) = (false, Chore::default());
            }
            if self.seal.take_turn(clock, SEAL_INTERVAL)
                && transaction(connection, || rollups::seal(connection, now))?
            {
                transaction(connection, || rollups::drop_old_minutes(connection, now))?;
                self.seal = Chore::default();
            }
            if self.expiry.take_turn(clock, (retention.span_age / 10).min(Duration::from_secs(60)))
            {
                self.delete_spans(shared, connection, writer, before(retention.span_age))?;
            }
            let hourly = (retention.summary_age / 10).min(Duration::from_secs(3600));
            if self.summary.take_turn(clock, hourly) {
                transaction(connection, || {
                    rollups::drop_old_minutes(connection, now)?;
                    delete_summaries(connection, before(retention.summary_age))
                })?;
            }
            let log_bytes = shared.dir.log_bytes();
            let is_cramped = shared.dir.space().is_some_and(|space| space.free < 8 * log_bytes);
            if log_bytes > MAX_LOG_BYTES.min(retention.max_bytes / 8)
                || is_cramped
                || (log_bytes > 0 && self.checkpoint.take_turn(clock, CHECKPOINT_INTERVAL))
            {
                self.checkpoint_within(shared, connection, writer, retention.max_bytes)?;
                cache_bytes = LEAST_CACHE_BYTES;
            }
            Ok(())
        });
        let outcome = outcome.and(self.free_memory(shared, &mut writer, cache_bytes));
        // Readiness must recover without a span arriving, since an unready pod gets none.
        let failure = outcome.as_ref().err().map(ToString::to_string);
        shared.set_refusal(shared.lack_of_room(&writer).or(failure));
        outcome
    }

    fn free_memory(
        &mut self,
        shared: &Shared,
        writer: &mut Writer,
        cache_bytes: u64,
    ) -> Result<()> {
        let Shared { database, clock, options, dir, .. } = shared;
        let Some(elsewhere) = database.trim(cache_bytes) else { return Ok(()) };
        // With an empty log, opening has nothing to replay.
        if self.renewal.is_due(clock, options.memory_bytes, dir.bytes(), elsewhere)
            && dir.log_bytes() == 0
            && shared.renew(writer)?
        {
            tracing::debug!(elsewhere, "opened the store again to give back memory");
            self.renewal.mark_done(clock);
        }
        Ok(())
    }

    /// Checkpoints, and deletes the oldest data if all is larger than `max_bytes`.
    fn checkpoint_within(
        &mut self,
        shared: &Shared,
        connection: &Connection,
        writer: &mut Writer,
        max_bytes: u64,
    ) -> anyhow::Result<()> {
        let frees_deleted = self.reads_before_deletion.strong_count() == 0;
        self.checkpoint.mark_done(&shared.clock);
        let Some(used) = checkpoint(shared, connection, writer)? else { return Ok(()) };
        // The rest is for the log, and for the blocks that a checkpoint writes before it frees any.
        let target = (max_bytes - (max_bytes / 10 * 3).min(256 << 20)) as f64;
        if frees_deleted && used as f64 > target {
            let most = max_bytes / ROLLUP_SHARE;
            let (kept, freed) = transaction(connection, || rollups::shrink_to(connection, most))?;
            let share =
                1.0 - (0.9 * target - kept as f64) / used.saturating_sub(kept + freed) as f64;
            let share = share.clamp(0.0, 1.0);
            let sql =
                format!("SELECT coalesce(quantile_disc(arrived, {share}), 0) FROM store.fragments");
            self.delete_spans(shared, connection, writer, int(connection, &sql)? + 1)?;
            // Only a checkpoint frees their room, and until then the file would grow.
            self.checkpoint = Chore::default();
        }
        Ok(())
    }

    fn delete_spans(
        &mut self,
        shared: &Shared,
        connection: &Connection,
        writer: &mut Writer,
        before: i64,
    ) -> anyhow::Result<()> {
        let unanalysed = shared.pending.lock().earliest_after(&Default::default());
        let before = before.min(unanalysed.unwrap_or(i64::MAX));
        if shared.usage.lock().oldest_arrival_ns.is_none_or(|oldest| oldest >= before) {
            return Ok(());
        }
        let expired = format!("FROM store.fragments WHERE arrived < {before}");
        let spans =
            int(connection, &format!("SELECT coalesce(sum(span_count), 0)::BIGINT {expired}"))?;
        let unused = before - (EPOCH + EPOCH / 24).as_nanos() as i64;
        let mut forgotten = Vec::new();
        let oldest = transaction(connection, || {
            connection.execute_batch(&format!(
                "DELETE {expired}; DELETE FROM store.requests WHERE arrived < {before}"
            ))?;
            dictionary::expire(connection, "subjects", before)?;
            for table in ["templates", "resources"] {
                let sql =
                    format!("DELETE FROM store.{table} WHERE arrived < {unused} RETURNING id");
                each_row(connection, &sql, [], |mut cells| {
                    forgotten.push(cells.int());
                    Ok(())
                })?;
            }
            Ok(connection
                .query_row("SELECT min(arrived) FROM store.fragments", [], |row| row.get(0))?)
        })?;
        for id in forgotten {
            writer.saved.remove(&id);
        }
        self.reads_before_deletion = shared.database.current_reads();
        shared.index.write().forget_before(before);
        let mut usage = shared.usage.lock();
        (usage.spans, usage.oldest_arrival_ns) = (usage.spans.saturating_sub(spans as u64), oldest);
        Ok(())
    }
}

/// Moves the log into the database file. Returns the bytes in use, or `None` if it must wait.
pub fn checkpoint(
    shared: &Shared,
    connection: &Connection,
    writer: &mut Writer,
) -> anyhow::Result<Option<u64>> {
    // DuckDB gives up on the database when a checkpoint fails, and reads would stop with it.
    let needed = shared.dir.log_bytes() + (2 << 20);
    if shared.dir.space().is_some_and(|space| space.free + writer.reusable_bytes < needed) {
        return Ok(None);
    }
    let Some(_no_backup) = shared.dir.checkpoint_lock()? else { return Ok(None) };
    connection.execute_batch("CHECKPOINT store")?;
    let sql = "SELECT used_blocks * block_size, free_blocks * block_size \
               FROM pragma_database_size() WHERE database_name = 'store'";
    let (used, free): (i64, i64) =
        connection.query_row(sql, [], |row| Ok((row.get(0)?, row.get(1)?)))?;
    writer.reusable_bytes = free as u64;
    Ok(Some(used as u64))
}

/// Leaves one row for each finding that recent rounds of analysis saw.
fn merge_findings(connection: &Connection, now: i64) -> anyhow::Result<()> {
    let repeated = "id IN (SELECT id FROM store.sightings GROUP BY id HAVING count(*) > 1)";
    connection.execute_batch(&format!(
        "INSERT INTO store.sightings
             SELECT * REPLACE ({now} AS arrived, min(first_ns) OVER finding AS first_ns,
                               max(last_ns) OVER finding AS last_ns)
             FROM store.sightings WHERE {repeated} WINDOW finding AS (PARTITION BY id)
             QUALIFY row_number() OVER (PARTITION BY id ORDER BY arrived DESC) = 1;
         DELETE FROM store.sightings WHERE arrived < {now}
             AND id IN (SELECT id FROM store.sightings WHERE arrived = {now});
         DELETE FROM store.progress WHERE analysed_before < (SELECT max(analysed_before) FROM store.progress);",
    ))?;
    Ok(())
}

/// Deletes the findings, roll-ups and documents that got nothing since `before`.
fn delete_summaries(connection: &Connection, before: i64) -> anyhow::Result<()> {
    connection.execute_batch(&format!("DELETE FROM store.sightings WHERE arrived < {before}"))?;
    rollups::expire(connection, before)?;
    dictionary::expire(connection, "rollup_keys", before)?;
    Ok(dictionary::expire(connection, "documents", before)?)
}
