//! Lists of integers, packed into bytes.
//!
//! DuckDB's own lists took a third of ingest's time, as it copies, logs and compresses each item by
//! itself. A number here is a zigzag LEB128, and an id is its 8 bytes, the lowest first.

use foldhash::HashMap;

/// Writes the first number of each record, then the second of each, and so on. Like numbers then
/// follow each other, and DuckDB compresses them to about two thirds of what whole records would take.
pub fn pack<const N: usize>(records: impl Iterator<Item = [i64; N]>, out: &mut Vec<u8>) {
    let records = Vec::from_iter(records);
    for column in 0..N {
        records.iter().for_each(|record| put(record[column], out));
    }
}

/// The records that [`pack`] wrote.
pub fn records<const N: usize>(bytes: &[u8]) -> impl Iterator<Item = [i64; N]> + use<N> {
    let mut all = Vec::with_capacity(bytes.len());
    all.extend(numbers(bytes));
    let count = all.len() / N;
    (0..count).map(move |at| std::array::from_fn(|column| all[column * count + at]))
}

/// The numbers that [`put`] wrote, up to any damage.
pub fn numbers(mut bytes: &[u8]) -> impl Iterator<Item = i64> {
    std::iter::from_fn(move || take(&mut bytes))
}

/// A span's id, its parent's or 0, its start since the fragment's, and its duration.
pub type SpanRecord = [i64; 4];

/// Writes a count and the ids. Then each span has its parent, its start since that of the span
/// before, and its duration.
///
/// A parent is a position among the ids, counted from 1, or 0 for none. The first position past the
/// end is followed by an id, and adds it.
#[derive(Default)]
pub struct SpanPacker {
    positions: HashMap<i64, i64>,
}

impl SpanPacker {
    pub fn pack(
        &mut self,
        spans: impl ExactSizeIterator<Item = SpanRecord> + Clone,
        out: &mut Vec<u8>,
    ) {
        self.positions.clear();
        self.positions.shrink_to(256);
        let (mut ids, mut last_start) = (spans.len() as i64, 0);
        put(ids, out);
        for ([id, ..], position) in spans.clone().zip(1..) {
            out.extend(id.to_le_bytes());
            self.positions.insert(id, position);
        }
        self.positions.insert(0, 0);
        for [_, parent, start, duration] in spans {
            let position = *self.positions.entry(parent).or_insert(ids + 1);
            put(position, out);
            if position > ids {
                out.extend(parent.to_le_bytes());
                ids += 1;
            }
            put(start.wrapping_sub(last_start), out);
            put(duration, out);
            last_start = start;
        }
    }
}

/// The spans that [`SpanPacker`] wrote, up to any damage.
pub fn spans(mut bytes: &[u8]) -> impl Iterator<Item = SpanRecord> {
    let count = take(&mut bytes).unwrap_or(0);
    let mut ids: Vec<_> = (0..count).map_while(|_| take_id(&mut bytes)).collect();
    let mut start = 0_i64;
    (0..ids.len()).map_while(move |at| {
        let position = usize::try_from(take(&mut bytes)?).ok()?;
        if position == ids.len() + 1 {
            ids.push(take_id(&mut bytes)?);
        }
        let parent = position.checked_sub(1).map_or(Some(0), |at| ids.get(at).copied())?;
        start = start.wrapping_add(take(&mut bytes)?);
        Some([ids[at], parent, start, take(&mut bytes)?])
    })
}

pub fn put(number: i64, out: &mut Vec<u8>) {
    let mut bits = ((number << 1) ^ (number >> 63)) as u64;
    while bits >= 0x80 {
        out.push(bits as u8 | 0x80);
        bits >>= 7;
    }
    out.push(bits as u8);
}

pub fn take(bytes: &mut &[u8]) -> Option<i64> {
    let mut bits = 0;
    for shift in (0..64).step_by(7) {
        let byte = *bytes.split_off_first()?;
        bits |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some((bits >> 1) as i64 ^ -((bits & 1) as i64));
        }
    }
    None
}

fn take_id(bytes: &mut &[u8]) -> Option<i64> {
    Some(i64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?))
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// Small ones make parents that are in the list, and that repeat.
    fn number() -> impl Strategy<Value = i64> {
        prop_oneof![-3..20_i64, any::<i64>(), Just(i64::MIN), Just(i64::MAX)]
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn lists_read_back(written in vec([number(), number(), number(), number()], 0..40)) {
            let (mut as_records, mut as_spans) = (Vec::new(), Vec::new());
            pack(written.iter().copied(), &mut as_records);
            SpanPacker::default().pack(written.iter().copied(), &mut as_spans);
            prop_assert_eq!(&records(&as_records).collect::<Vec<SpanRecord>>(), &written);
            prop_assert_eq!(spans(&as_spans).collect::<Vec<_>>(), written);
        }

        #[test]
        fn damaged_bytes_give_no_more_than_they_could_hold(bytes in vec(any::<u8>(), 0..200)) {
            prop_assert!(records::<3>(&bytes).count() <= bytes.len() / 3);
            prop_assert!(spans(&bytes).count() <= bytes.len() / 11);
        }
    }
}
