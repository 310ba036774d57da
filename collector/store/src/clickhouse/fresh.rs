//! Remembers which shared rows this collector has written lately.
//!
//! Templates, resources, sites and documents are written before the first row that names them, and
//! again in each hour in which they are used. So retention can tell from their time that none does.

use std::hash::Hash;

use foldhash::HashMap;

pub const REFRESH_NS: i64 = 3_600_000_000_000;
/// Forgetting only costs a second write, so this bounds the memory.
const MAX_KEYS: usize = 200_000;

pub struct Fresh<K, V = ()> {
    period: i64,
    written: HashMap<K, V>,
}

impl<K, V> Default for Fresh<K, V> {
    fn default() -> Self {
        Self { period: 0, written: HashMap::default() }
    }
}

impl<K: Eq + Hash, V> Fresh<K, V> {
    /// What need not be written at this time.
    pub fn at(&mut self, now_ns: i64) -> &HashMap<K, V> {
        if self.period != now_ns / REFRESH_NS || self.written.len() > MAX_KEYS {
            *self = Self { period: now_ns / REFRESH_NS, ..Self::default() };
        }
        &self.written
    }

    /// Takes note of rows that are stored, with the time that they were written with.
    pub fn add(&mut self, written_ns: i64, rows: impl IntoIterator<Item = (K, V)>) {
        if self.period == written_ns / REFRESH_NS {
            self.written.extend(rows);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_is_fresh_only_in_the_hour_that_it_was_written_in() {
        let mut fresh = Fresh::default();
        fresh.at(REFRESH_NS);
        fresh.add(REFRESH_NS, [("early", ())]);
        assert!(fresh.at(2 * REFRESH_NS - 1).contains_key("early"));
        assert!(fresh.at(2 * REFRESH_NS).is_empty());
        // This write began in the hour before, and ended after another had begun.
        fresh.add(2 * REFRESH_NS - 1, [("slow", ())]);
        assert!(fresh.at(2 * REFRESH_NS).is_empty());
    }
}
