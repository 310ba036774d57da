//! The sums of all cuts for one period, and the rows that hold them.

use duckdb::Connection;
use foldhash::HashMap;

use super::Grain;
use super::entries::{Packer, entries};
use crate::cuts::{COUNT, CUTS};
use crate::duck::columns::{Columns, each_row};
use crate::duck::lists::put;
use crate::sums::Sum;

/// A piece is spread over rows of about this size, since DuckDB rewrites and frees whole row groups.
const ROW_BYTES: usize = 2048;

/// What tells a piece from the others in its table.
#[derive(Clone, Copy, Debug)]
pub struct Header {
    /// The start of its period, in Unix seconds.
    pub time: i64,
    pub grain: Grain,
    /// The finest grain that it is read for. An hour whose minutes are gone stands in for them.
    pub finest: Grain,
    /// The latest arrival that it holds.
    pub arrived: i64,
}

/// The columns of a table of pieces, as `CREATE TABLE` lists them. Compression would save only a
/// quarter, and every page would have to undo it.
pub fn piece_columns() -> String {
    let cuts =
        CUTS.each_ref().map(|cut| format!("{} BLOB USING COMPRESSION uncompressed", cut.name));
    format!(
        "time BIGINT, grain BIGINT, finest BIGINT, arrived BIGINT, bytes BIGINT, {}",
        cuts.join(", ")
    )
}

/// For each cut, the sum of each key.
#[derive(Default)]
pub struct Piece(pub [HashMap<i64, Sum>; COUNT]);

/// A part of a piece, with some of each cut's entries.
pub struct Row {
    header: Header,
    cuts: [Vec<u8>; COUNT],
}

impl Piece {
    /// Adds up the pieces of a table that meet a condition.
    pub fn read(connection: &Connection, table: &str, condition: &str) -> anyhow::Result<Self> {
        let columns = CUTS.each_ref().map(|cut| cut.name).join(", ");
        let sql = format!("SELECT time, {columns} FROM store.{table} WHERE {condition}");
        let mut piece = Self::default();
        each_row(connection, &sql, [], |mut cells| {
            let time = cells.int();
            for sums in &mut piece.0 {
                for entry in entries(cells.bytes()) {
                    let sum = sums.entry(entry.key).or_default();
                    entry.add_to(sum, time, true);
                }
            }
            Ok(())
        })?;
        Ok(piece)
    }

    pub fn append_to(
        self,
        connection: &Connection,
        table: &str,
        header: Header,
    ) -> anyhow::Result<()> {
        let cuts = self
            .0
            .each_ref()
            .map(|sums| Packed::new(header.time, sums.iter().map(|(key, sum)| (*key, sum))));
        append(connection, table, &rows(header, &cuts))
    }
}

/// The entries of one cut, each packed but for its key.
#[derive(Default)]
pub struct Packed {
    bytes: Vec<u8>,
    /// Each key, with where its entry is in `bytes`.
    pub keys: Vec<(i64, std::ops::Range<usize>)>,
}

impl Packed {
    pub fn new<'a>(time: i64, sums: impl Iterator<Item = (i64, &'a Sum)>) -> Self {
        let (mut packed, mut packer) = (Self::default(), Packer::default());
        for (key, sum) in sums.filter(|(_, sum)| !sum.has_cancelled()) {
            let start = packed.bytes.len();
            packer.pack(sum, time, &mut packed.bytes);
            packed.keys.push((key, start..packed.bytes.len()));
        }
        packed
    }
}

/// Gives each row an equal share of each cut. There are none if all sums have cancelled.
pub fn rows(header: Header, cuts: &[Packed; COUNT]) -> Vec<Row> {
    let count = cuts.iter().map(|cut| cut.bytes.len()).sum::<usize>().div_ceil(ROW_BYTES);
    let mut rows: Vec<_> = (0..count).map(|_| Row { header, cuts: Default::default() }).collect();
    for (at, cut) in cuts.iter().enumerate().filter(|(_, cut)| !cut.keys.is_empty()) {
        let mut keys = cut.keys.clone();
        keys.sort_unstable_by_key(|(key, _)| *key);
        for (row, keys) in rows.iter_mut().zip(keys.chunks(keys.len().div_ceil(count))) {
            let mut before = 0;
            for (key, place) in keys {
                put(key - before, &mut row.cuts[at]);
                row.cuts[at].extend_from_slice(&cut.bytes[place.clone()]);
                before = *key;
            }
        }
    }
    rows
}

pub fn append(connection: &Connection, table: &str, rows: &[Row]) -> anyhow::Result<()> {
    let mut columns = Columns::new(rows)
        .int(|row| row.header.time)
        .int(|row| row.header.grain)
        .int(|row| row.header.finest)
        .int(|row| row.header.arrived)
        .int(|row| row.cuts.iter().map(Vec::len).sum::<usize>() as i64);
    for cut in 0..COUNT {
        columns = columns.bytes(|row, out| out.extend_from_slice(&row.cuts[cut]));
    }
    columns.append_to(connection, table)
}
