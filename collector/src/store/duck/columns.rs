//! Writes and reads Arrow columns. Every integer in the store is a `BIGINT`.

use std::sync::Arc;

use duckdb::arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, Float64Array, Int64Array, ListArray, RecordBatch,
    StringArray, StructArray,
};
use duckdb::arrow::buffer::OffsetBuffer;
use duckdb::arrow::datatypes::{Field, Float64Type, Int64Type};
use duckdb::{Connection, Params};

use crate::span::TraceId;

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

    pub fn trace_id(self, value: impl Fn(&'a R) -> TraceId) -> Self {
        let ids = self.rows.iter().map(|row| value(row).0.to_be_bytes());
        let array = BinaryArray::from_iter_values(ids);
        self.with(array)
    }

    pub fn ints<I: IntoIterator<Item = i64>>(self, mut items: impl FnMut(&'a R) -> I) -> Self {
        let (mut values, mut ends) = (Vec::new(), vec![0]);
        for row in self.rows {
            values.extend(items(row));
            ends.push(values.len() as i32);
        }
        self.list(ends, Arc::new(Int64Array::from(values)))
    }

    /// A list of structs. `names` must be those of the table.
    pub fn records<const N: usize, I: Iterator<Item = [i64; N]>>(
        self,
        names: [&str; N],
        mut items: impl FnMut(&'a R) -> I,
    ) -> Self {
        let (mut values, mut ends) = (names.map(|_| Vec::new()), vec![0]);
        for row in self.rows {
            for record in items(row) {
                values.iter_mut().zip(record).for_each(|(column, value)| column.push(value));
            }
            ends.push(values[0].len() as i32);
        }
        let fields = names.into_iter().zip(values).map(|(name, values)| {
            let array: ArrayRef = Arc::new(Int64Array::from(values));
            (Arc::new(Field::new(name, array.data_type().clone(), true)), array)
        });
        self.list(ends, Arc::new(StructArray::from(fields.collect::<Vec<_>>())))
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

    fn list(self, ends: Vec<i32>, values: ArrayRef) -> Self {
        let field = Arc::new(Field::new_list_field(values.data_type().clone(), true));
        self.with(ListArray::new(field, OffsetBuffer::new(ends.into()), values, None))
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
        let bytes = self.next().as_binary::<i32>().value(self.row);
        TraceId::from_bytes(bytes).unwrap_or(TraceId(0))
    }

    pub fn ints(&mut self) -> &'a [i64] {
        let (values, range) = self.list();
        &values.as_primitive::<Int64Type>().values()[range]
    }

    pub fn records<const N: usize>(&mut self) -> impl Iterator<Item = [i64; N]> + use<'a, N> {
        let (values, range) = self.list();
        let field = move |at| values.as_struct().column(at).as_primitive::<Int64Type>();
        range.map(move |item| std::array::from_fn(|at| field(at).value(item)))
    }

    fn list(&mut self) -> (&'a ArrayRef, std::ops::Range<usize>) {
        let list = self.next().as_list::<i32>();
        let ends = list.value_offsets();
        (list.values(), ends[self.row] as usize..ends[self.row + 1] as usize)
    }

    fn next(&mut self) -> &'a ArrayRef {
        self.columns.next().expect("the query selects every column that is read")
    }
}

/// Streams the rows of a query to `each`, which must not use the same connection.
pub fn each_row(
    connection: &Connection,
    sql: &str,
    params: impl Params,
    mut each: impl FnMut(Cells<'_>) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    for batch in connection.prepare(sql)?.stream_arrow(params)? {
        let batch = batch?;
        (0..batch.num_rows())
            .try_for_each(|row| each(Cells { columns: batch.columns().iter(), row }))?;
    }
    Ok(())
}

/// A condition that holds for the rows of these traces, of which there is at least one.
pub fn trace_id_in(ids: impl IntoIterator<Item = TraceId>) -> String {
    let ids: Vec<_> = ids.into_iter().map(|id| id.to_string()).collect();
    match ids.as_slice() {
        // The scan applies an equality itself, and then reads no other column of the other rows.
        [id] => format!("trace_id = unhex('{id}')"),
        _ => format!("trace_id IN (SELECT unhex(unnest(string_split('{}', ','))))", ids.join(",")),
    }
}

/// A condition that holds for the rows with these dictionary ids.
pub fn id_in(ids: impl IntoIterator<Item = i64>) -> String {
    let ids: Vec<_> = ids.into_iter().map(|id| id.to_string()).collect();
    format!("id IN (SELECT try_cast(unnest(string_split('{}', ',')) AS BIGINT))", ids.join(","))
}
