//! Rewrites a store of format 1 as format 2, in place.
//!
//! The tables that change are moved aside, and their rows are then moved over in batches. Each batch
//! is one transaction that also deletes what it moved. So an upgrade that was cut short goes on where
//! it stopped, and the room that old rows free is used for the new ones.

use std::error::Error;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use duckdb::Connection;
use duckdb::arrow::array::{ArrayRef, BinaryArray, RecordBatch};
use duckdb::arrow::datatypes::DataType;
use duckdb::vscalar::{ArrowFunctionSignature, VArrowScalar};
use fieldscope_analysis::span::Text;

use super::columns::{Cells, Columns, each_row, offset_us};
use super::database::schema;
use super::lists;
use super::result_tables::{Dictionaries, labels};
use super::rollups::{self, Additions};
use super::writer::{int, transaction};
use crate::labels::{Labels, Origin, Subject};
use crate::rollup::{MEASURES, Series, Share};

const PROGRESS_INTERVAL: Duration = Duration::from_secs(2);

/// Copies the rows that follow `FROM` to the new tables.
type Copy = fn(&Connection, &str, i64) -> anyhow::Result<()>;

/// Each large table of format 1, how many of its rows make a batch, and how they are copied.
const TABLES: [(&str, i64, Copy); 4] = [
    ("old_fragments", 16_384, copy_fragments),
    ("old_requests", 16_384, copy_requests),
    ("old_rollups", 131_072, copy_rollups),
    ("old_recent_rollups", 131_072, copy_rollups),
];

pub fn from_format_1(connection: &Connection, now: i64) -> anyhow::Result<()> {
    run(connection, now).map_err(|error| anyhow!("{error}")).context(
        "its upgrade to format 2 stopped, and goes on at the next start; nothing is lost, \
         and it needs about 200 MB of free disk",
    )
}

fn run(connection: &Connection, now: i64) -> anyhow::Result<()> {
    if int(connection, "SELECT format FROM store.meta")? == 1 {
        transaction(connection, || begin(connection, now))?;
    }
    let is_begun = "SELECT count(*) FROM duckdb_tables() WHERE table_name = 'old_fragments'";
    if int(connection, is_begun)? == 0 {
        return Ok(());
    }
    connection.register_scalar_function::<Repack>("repack")?;
    let count = |table: &str| int(connection, &format!("SELECT count(*) FROM store.{table}"));
    let mut batches = Vec::new();
    for (table, rows, copy) in TABLES {
        let count = (count(table)? as usize).div_ceil(rows as usize);
        batches.extend(std::iter::repeat_n((table, rows, copy), count));
    }
    let mut logged: Option<Instant> = None;
    for (done, (table, rows, copy)) in batches.iter().enumerate() {
        if logged.is_none_or(|at| at.elapsed() > PROGRESS_INTERVAL) {
            tracing::info!("upgrading the store to format 2: {done} of {} steps", batches.len());
            logged = Some(Instant::now());
        }
        // The checkpoint frees the room of the batch before, also one from before a crash.
        connection.execute_batch("CHECKPOINT store")?;
        transaction(connection, || {
            let last =
                format!("SELECT max(rowid) FROM (SELECT rowid FROM store.{table} LIMIT {rows})");
            let batch = format!("store.{table} WHERE rowid <= {}", int(connection, &last)?);
            copy(connection, &batch, now)?;
            Ok(connection.execute_batch(&format!("DELETE FROM {batch}"))?)
        })?;
    }
    for (table, ..) in TABLES {
        anyhow::ensure!(count(table)? == 0, "rows were left in {table}");
    }
    let old = TABLES.map(|(table, ..)| table).into_iter().chain(["origins", "sites"]);
    let drops: String = old.map(|table| format!("DROP TABLE store.{table};")).collect();
    connection.execute_batch(&format!("BEGIN; {drops} COMMIT; CHECKPOINT store"))?;
    tracing::info!("the store now has format 2");
    Ok(())
}

/// Makes the new tables, and copies the small ones. From here on, older releases refuse the store.
fn begin(connection: &Connection, now: i64) -> anyhow::Result<()> {
    for table in ["fragments", "requests", "rollups", "recent_rollups", "documents"] {
        connection.execute_batch(&format!("ALTER TABLE store.{table} RENAME TO old_{table}"))?;
    }
    connection.execute_batch(&schema())?;
    // Packed lists hold the numbers of subjects, so each keeps its number.
    let subjects = Vec::from_iter(labels::<Subject>(connection, "sites", "true")?);
    let mut columns =
        Columns::new(&subjects).int(|(id, _)| *id).int(|(_, it)| it.id() as i64).int(|_| now);
    for at in 0..Subject::NAMES.len() {
        columns = columns.text(|(_, subject)| subject.values().nth(at)?.as_ref());
    }
    columns.append_to(connection, "subjects")?;
    let mut documents = Vec::new();
    each_row(connection, "FROM store.old_documents", [], |mut cells| {
        documents.extend(cells.text().map(Text::from).zip(cells.text().map(Text::from)));
        Ok(())
    })?;
    Dictionaries::default().save_documents(connection, &documents, now)?;
    // Format 1 let a span from the future say when its finding was last seen.
    Ok(connection.execute_batch(
        "DROP TABLE store.old_documents;
         UPDATE store.sightings SET first_ns = least(first_ns, arrived), last_ns = arrived WHERE last_ns > arrived;
         UPDATE store.meta SET format = 2",
    )?)
}

fn copy_fragments(connection: &Connection, batch: &str, _: i64) -> anyhow::Result<()> {
    Ok(connection.execute_batch(&format!(
        "INSERT INTO store.fragments
         SELECT * REPLACE (lower(hex(trace_id)) AS trace_id), start_ns // 1000000000,
             (start_ns + list_max([span.offset_ns FOR span IN unpack_spans(spans)])) // 1000000000
         FROM {batch}"
    ))?)
}

fn copy_requests(connection: &Connection, batch: &str, _: i64) -> anyhow::Result<()> {
    Ok(connection.execute_batch(&format!(
        "INSERT INTO store.requests BY NAME
         SELECT r.* EXCLUDE (origin, offsets) REPLACE (lower(hex(trace_id)) AS trace_id), o.* EXCLUDE (id),
             (start_ns // 1000 + list_min(offsets)) // 1000000 AS first_second,
             (start_ns // 1000 + list_max(offsets)) // 1000000 AS last_second
         FROM (
             SELECT *, [0] || [it.offset_us FOR it IN unpack_resolvers(resolvers)]
                 || [it.offset_us FOR it IN unpack_calls(calls)] AS offsets
             FROM (
                 SELECT * REPLACE (
                     repack(resolvers, 7, 1, start_ns) AS resolvers,
                     repack(calls, 6, 2, start_ns) AS calls,
                     repack(spread, 3, -1, start_ns) AS spread,
                     repack(error_codes, 2, -1, start_ns) AS error_codes,
                     repack(occurrences, 3, -1, start_ns) AS occurrences
                 ) FROM {batch}
             )
         ) r LEFT JOIN store.origins o ON o.id = r.origin ORDER BY arrived"
    ))?)
}

/// `repack(list, width, time, start_ns)` rewrites a list of format 1, whose records of `width` numbers
/// follow each other. The number at `time` in each is an offset from `start_ns`, in nanoseconds.
struct Repack;

impl VArrowScalar for Repack {
    type State = ();

    fn invoke((): &(), input: RecordBatch) -> Result<ArrayRef, Box<dyn Error>> {
        let repack = |row| {
            let mut cells = Cells::of(&input, row);
            let old = Vec::from_iter(lists::numbers(cells.bytes()));
            let [width, time, start_ns] = [(); 3].map(|()| cells.int());
            let mut new = Vec::new();
            for column in 0..width {
                for &number in old.iter().skip(column as usize).step_by(width as usize) {
                    let offset = || offset_us(start_ns, start_ns.saturating_add(number));
                    lists::put(if column == time { offset() } else { number }, &mut new);
                }
            }
            new
        };
        Ok(Arc::new(BinaryArray::from_iter_values((0..input.num_rows()).map(repack))))
    }

    fn signatures() -> Vec<ArrowFunctionSignature> {
        let arguments = vec![DataType::Binary, DataType::Int64, DataType::Int64, DataType::Int64];
        vec![ArrowFunctionSignature::exact(arguments, DataType::Binary)]
    }
}

/// Format 1 has a row for each minute, origin, subject and bucket, which is what a share is.
fn copy_rollups(connection: &Connection, batch: &str, now: i64) -> anyhow::Result<()> {
    let used = |column| format!("id IN (SELECT {column} FROM {batch})");
    let origins = labels::<Origin>(connection, "origins", &used("origin"))?;
    let subjects = labels::<Subject>(connection, "sites", &used("site"))?;
    let mut rows = Vec::new();
    let sql = format!("SELECT * EXCLUDE (hourly) FROM {batch} ORDER BY minute");
    each_row(connection, &sql, [], |mut cells| {
        let [arrived, series, minute, origin, subject, bucket] = [(); 6].map(|()| cells.int());
        let series = Series::ALL.into_iter().find(|known| *known as i64 == series);
        // The views of format 1 did not show a row that lacked its labels either.
        if let (Some(series), Some(origin), subject @ Some(_)) =
            (series, origins.get(&origin), subjects.get(&subject))
        {
            let measures = [(); MEASURES].map(|()| cells.float());
            rows.push((
                minute,
                arrived,
                origin,
                Share { series, subject, bucket: bucket as u16, measures },
            ));
        }
        Ok(())
    })?;
    let mut additions = Additions::default();
    for rows in rows.chunk_by(|a, b| a.0 == b.0) {
        rows.iter().for_each(|&(minute, _, origin, share)| additions.adder(minute, origin)(share));
        additions.finish_minute(rows[0].0, rows.iter().map(|(_, arrived, ..)| *arrived).max());
    }
    additions.append(connection, &mut Dictionaries::default().rollup_keys, now)?;
    while rollups::seal(connection, now)? {}
    rollups::drop_old_minutes(connection, now)
}
