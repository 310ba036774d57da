//! The SQL functions through which the views read packed lists.

use std::error::Error;
use std::marker::PhantomData;
use std::sync::Arc;

use duckdb::Connection;
use duckdb::arrow::array::{
    Array, ArrayRef, AsArray, ListArray, PrimitiveArray, RecordBatch, StructArray,
};
use duckdb::arrow::buffer::OffsetBuffer;
use duckdb::arrow::datatypes::{
    ArrowPrimitiveType, DataType, Field, Fields, Float64Type, Int64Type,
};
use duckdb::vscalar::{ArrowFunctionSignature, VArrowScalar};

use super::{lists, rollups};

/// A kind of list, whose function gives a list of structs.
trait List<const N: usize> {
    type Number: ArrowPrimitiveType;
    const FIELDS: [&str; N];

    fn unpack(
        bytes: &[u8],
    ) -> impl Iterator<Item = [<Self::Number as ArrowPrimitiveType>::Native; N]>;
}

macro_rules! list {
    ($name:ident, $count:literal $number:ident, $unpack:path, $($field:ident)+) => {
        struct $name;

        impl List<$count> for $name {
            type Number = $number;
            const FIELDS: [&str; $count] = [$(stringify!($field)),+];

            fn unpack(bytes: &[u8]) -> impl Iterator<Item = [<$number as ArrowPrimitiveType>::Native; $count]> {
                $unpack(bytes)
            }
        }
    };
}

list!(Spans, 4 Int64Type, lists::spans, id parent offset_ns duration_ns);
list!(Templates, 1 Int64Type, lists::records, template);
list!(Resolvers, 7 Int64Type, lists::records, subject offset_us executions total_own_ns max_own_ns calls errors);
list!(Calls, 6 Int64Type, lists::records, subject span_id offset_us duration_ns failed count);
list!(Occurrences, 3 Int64Type, lists::records, subject calls saving_ns);
list!(Measures, 11 Float64Type, rollups::unpack_measures, key m0 m1 m2 m3 m4 m5 m6 m7 m8 m9);

pub fn register(connection: &Connection) -> duckdb::Result<()> {
    connection.register_scalar_function::<Unpack<Spans, _>>("unpack_spans")?;
    connection.register_scalar_function::<Unpack<Templates, _>>("unpack_templates")?;
    connection.register_scalar_function::<Unpack<Resolvers, _>>("unpack_resolvers")?;
    connection.register_scalar_function::<Unpack<Calls, _>>("unpack_calls")?;
    connection.register_scalar_function::<Unpack<Measures, _>>("unpack_measures")?;
    connection.register_scalar_function::<Unpack<Occurrences, _>>("unpack_occurrences")
}

struct Unpack<L, const N: usize>(PhantomData<L>);

impl<L: List<N>, const N: usize> Unpack<L, N> {
    fn fields() -> Fields {
        L::FIELDS.iter().map(|name| Field::new(*name, L::Number::DATA_TYPE, true)).collect()
    }

    fn item() -> Arc<Field> {
        Arc::new(Field::new_list_field(DataType::Struct(Self::fields()), true))
    }
}

impl<L: List<N>, const N: usize> VArrowScalar for Unpack<L, N> {
    type State = ();

    fn invoke((): &(), input: RecordBatch) -> Result<Arc<dyn Array>, Box<dyn Error>> {
        let (mut columns, mut ends) = (L::FIELDS.map(|_| Vec::new()), vec![0]);
        for bytes in input.column(0).as_binary_opt::<i32>().ok_or("a list must be a BLOB")? {
            for record in L::unpack(bytes.unwrap_or_default()) {
                columns.iter_mut().zip(record).for_each(|(column, number)| column.push(number));
            }
            ends.push(columns[0].len().try_into()?);
        }
        let columns = columns.map(|column| {
            Arc::new(PrimitiveArray::<L::Number>::new(column.into(), None)) as ArrayRef
        });
        let items = Arc::new(StructArray::try_new(Self::fields(), columns.into(), None)?);
        Ok(Arc::new(ListArray::try_new(Self::item(), OffsetBuffer::new(ends.into()), items, None)?))
    }

    fn signatures() -> Vec<ArrowFunctionSignature> {
        vec![ArrowFunctionSignature::exact(vec![DataType::Binary], DataType::List(Self::item()))]
    }
}
