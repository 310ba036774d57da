//! Tells when a trace's fragments may have arrived, so that the table needs no index.
//!
//! It is a chain of Bloom filters, each for one stretch of arrivals, at about 6 bytes for each
//! trace. A filter errs about once in 300,000 look-ups. That must be rare, since every new trace
//! asks every filter, and an error holds up the writer for a scan.

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::ops::RangeInclusive;

use fieldscope_analysis::span::TraceId;
use foldhash::quality::RandomState;

const BLOCKS: usize = 1 << 13;
const TRACES_PER_FILTER: usize = BLOCKS * 5;

#[derive(Default)]
pub struct Index {
    hasher: RandomState,
    filters: VecDeque<Filter>,
}

struct Filter {
    arrived: RangeInclusive<i64>,
    traces: usize,
    /// A trace sets one bit in each word of one block.
    blocks: Vec<[u32; 8]>,
}

impl Index {
    pub fn insert(&mut self, id: TraceId, arrived: i64) {
        let (block, bits) = self.bits(id);
        if self.filters.back().is_none_or(|filter| filter.traces >= TRACES_PER_FILTER) {
            let blocks = vec![[0; 8]; BLOCKS];
            self.filters.push_back(Filter { arrived: arrived..=arrived, traces: 0, blocks });
        }
        let Some(filter) = self.filters.back_mut() else { return };
        filter.arrived = arrived.min(*filter.arrived.start())..=arrived.max(*filter.arrived.end());
        if !filter.holds(block, bits) {
            filter.traces += 1;
            filter.blocks[block].iter_mut().zip(bits).for_each(|(word, bit)| *word |= bit);
        }
    }

    /// The stretches that hold all of the trace's fragments. None for a trace that is new.
    pub fn arrivals(&self, id: TraceId) -> impl Iterator<Item = RangeInclusive<i64>> {
        let (block, bits) = self.bits(id);
        let holding = self.filters.iter().filter(move |filter| filter.holds(block, bits));
        holding.map(|filter| filter.arrived.clone())
    }

    pub fn forget_before(&mut self, arrived: i64) {
        self.filters.retain(|filter| *filter.arrived.end() >= arrived);
    }

    fn bits(&self, id: TraceId) -> (usize, [u32; 8]) {
        let hash = self.hasher.hash_one(id);
        ((hash >> 40) as usize % BLOCKS, std::array::from_fn(|word| 1 << (hash >> (5 * word) & 31)))
    }
}

impl Filter {
    fn holds(&self, block: usize, bits: [u32; 8]) -> bool {
        self.blocks[block].iter().zip(bits).all(|(word, bit)| word & bit != 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_every_trace_and_hardly_any_other() {
        let mut index = Index::default();
        let count = TRACES_PER_FILTER as i64 * 3 / 2;
        (0..count).for_each(|at| index.insert(TraceId(at as u128), at));
        let finds =
            |index: &Index, at| index.arrivals(TraceId(at as u128)).any(|when| when.contains(&at));
        assert!((0..count).all(|at| finds(&index, at)));
        let strangers = (count..2 * count).flat_map(|at| index.arrivals(TraceId(at as u128)));
        assert!(strangers.count() < 10);
        index.forget_before(count - 1);
        assert!(finds(&index, count - 1) && !finds(&index, 0));
    }
}
