//! Writes and reads Arrow columns. Every integer in the store is a `BIGINT`.

use std::sync::Arc;

use duckdb::arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, Float64Array, Int64Array, ListArray, RecordBatch,
    StringArray,
};
use duckdb::arrow::buffer::OffsetBuffer;
use duckdb::arrow::datatypes::{DataType, Field, Float64Type, Int64Type};
use duckdb::{Connection, Params};
use fieldscope_analysis::span::TraceId;

use super::lists;

/// The columns of a table, in order, each made from all the rows.
pub struct Columns<'a, R> {
    rows: &'a [R],
    arrays: Vec<ArrayRef>,
}

impl<'a, R> Columns<'a, R> {
    pub fn new(rows: &'a [R]) -> Self {
        Self { rows, arrays: Vec::new() }
    }

    pub fn int(self, value: impl FnMut(&'a R) -> i64) -> Self {
        let array = Int64Array::from_iter_values(self.rows.iter().map(value));
        self.with(array)
    }

    pub fn float(self, value: impl FnMut(&'a R) -> f64) -> Self {
        let array = Float64Array::from_iter_values(self.rows.iter().map(value));
        self.with(array)
    }

    pub fn text<T: AsRef<str>>(self, value: impl FnMut(&'a R) -> Option<T>) -> Self {
        let array: StringArray = self.rows.iter().map(value).collect();
        self.with(array)
    }

    /// As text, since a query's filter on a view's `trace_id` then reaches the table.
    pub fn trace_id(self, value: impl Fn(&'a R) -> TraceId) -> Self {
        let (ends, digits) = self.joined(|row, out| {
            let id = value(row).0;
            out.extend((0..32).rev().map(|at| b"0123456789abcdef"[(id >> (4 * at)) as usize & 15]));
        });
        self.with(StringArray::new(ends, digits.into(), None))
    }

    /// A list of DuckDB's own, which it can search. Packed [`Self::records`] are cheaper to write.
    pub fn ints<I: Iterator<Item = i64>>(self, mut items: impl FnMut(&'a R) -> I) -> Self {
        let (ends, values) = self.joined(|row, values| values.extend(items(row)));
        let item = Arc::new(Field::new_list_field(DataType::Int64, true));
        self.with(ListArray::new(item, ends, Arc::new(Int64Array::from(values)), None))
    }

    /// `write` adds a row's bytes to those of the rows before it.
    pub fn bytes(self, write: impl FnMut(&'a R, &mut Vec<u8>)) -> Self {
        let (ends, bytes) = self.joined(write);
        self.with(BinaryArray::new(ends, bytes.into(), None))
    }

    pub fn records<const N: usize, I: Iterator<Item = [i64; N]>>(
        self,
        mut items: impl FnMut(&'a R) -> I,
    ) -> Self {
        self.bytes(|row, out| lists::pack(items(row), out))
    }

    pub fn append_to(self, connection: &Connection, table: &str) -> anyhow::Result<()> {
        if self.rows.is_empty() {
            return Ok(());
        }
        let batch = RecordBatch::try_from_iter(self.arrays.into_iter().map(|array| ("", array)))?;
        let mut appender = connection.appender_to_catalog_and_db(table, "store", "main")?;
        appender.append_record_batch(batch)?;
        Ok(appender.flush()?)
    }

    fn joined<T>(&self, mut write: impl FnMut(&'a R, &mut Vec<T>)) -> (OffsetBuffer<i32>, Vec<T>) {
        let mut items = Vec::new();
        let ends = OffsetBuffer::from_lengths(self.rows.iter().map(|row| {
            let start = items.len();
            write(row, &mut items);
            items.len() - start
        }));
        (ends, items)
    }

    fn with(mut self, array: impl Array + 'static) -> Self {
        self.arrays.push(Arc::new(array));
        self
    }
}

/// Reads the cells of one row, from left to right. The caller knows their types.
pub struct Cells<'a> {
    columns: std::slice::Iter<'a, ArrayRef>,
    row: usize,
}

impl<'a> Cells<'a> {
    pub fn of(batch: &'a RecordBatch, row: usize) -> Self {
        Self { columns: batch.columns().iter(), row }
    }

    pub fn int(&mut self) -> i64 {
        self.next().as_primitive::<Int64Type>().value(self.row)
    }

    pub fn float(&mut self) -> f64 {
        self.next().as_primitive::<Float64Type>().value(self.row)
    }

    pub fn text(&mut self) -> Option<&'a str> {
        let array = self.next().as_string::<i32>();
        array.is_valid(self.row).then(|| array.value(self.row))
    }

    pub fn trace_id(&mut self) -> TraceId {
        self.text().and_then(|id| id.parse().ok()).unwrap_or(TraceId(0))
    }

    pub fn bytes(&mut self) -> &'a [u8] {
        self.next().as_binary::<i32>().value(self.row)
    }

    pub fn records<const N: usize>(&mut self) -> impl Iterator<Item = [i64; N]> + use<N> {
        lists::records(self.bytes())
    }

    fn next(&mut self) -> &'a ArrayRef {
        self.columns.next().expect("the query selects every column that is read")
    }
}

/// Runs a query, and then gives its rows to `each`.
pub fn each_row(
    connection: &Connection,
    sql: &str,
    params: impl Params,
    each: impl FnMut(Cells<'_>) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    read(connection.prepare(sql)?.query_arrow(params)?.map(Ok), each)
}

/// The rows of a query whose columns are all integers.
pub fn int_rows<const N: usize>(
    connection: &Connection,
    sql: &str,
) -> anyhow::Result<Vec<[i64; N]>> {
    let mut rows = Vec::new();
    each_row(connection, sql, [], |mut cells| {
        rows.push(std::array::from_fn(|_| cells.int()));
        Ok(())
    })?;
    Ok(rows)
}

/// As [`each_row`], for a result that may not fit in memory. It keeps a core busy while it waits,
/// and `each` must not use the same connection.
pub fn stream_rows(
    connection: &Connection,
    sql: &str,
    each: impl FnMut(Cells<'_>) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    read(connection.prepare(sql)?.stream_arrow([])?, each)
}

fn read(
    batches: impl Iterator<Item = duckdb::Result<RecordBatch>>,
    mut each: impl FnMut(Cells<'_>) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    for batch in batches {
        let batch = batch?;
        (0..batch.num_rows()).try_for_each(|row| each(Cells::of(&batch, row)))?;
    }
    Ok(())
}

/// The Unix second that a time is in.
pub fn second(ns: i64) -> i64 {
    ns.div_euclid(1_000_000_000)
}

/// The microseconds from one time to another, as a `TIMESTAMP` would show both.
pub fn offset_us(since_ns: i64, ns: i64) -> i64 {
    ns / 1000 - since_ns / 1000
}

/// A condition that holds for the rows of these traces, of which there is at least one.
pub fn trace_id_in(ids: impl IntoIterator<Item = TraceId>) -> String {
    let ids: Vec<_> = ids.into_iter().map(|id| id.to_string()).collect();
    match ids.as_slice() {
        // The scan applies an equality itself, and then reads no other column of the other rows.
        [id] => format!("trace_id = '{id}'"),
        _ => format!("trace_id IN (SELECT unnest(string_split('{}', ',')))", ids.join(",")),
    }
}

/// A condition that holds where a column has one of these numbers. They may be very many.
pub fn among(column: &str, numbers: impl IntoIterator<Item = i64>) -> String {
    let numbers = Vec::from_iter(numbers.into_iter().map(|number| number.to_string())).join(",");
    format!("{column} IN (SELECT try_cast(unnest(string_split('{numbers}', ',')) AS BIGINT))")
}
