//! Divides `--memory` between DuckDB and the rest of the process.

use std::time::Duration;

use crate::clock::{Chore, Clock};

/// The writer needs this much, whatever else the process holds.
const LEAST_BYTES: u64 = 256 << 20;
/// The rest of the process may grow by the memory divided by this before the database is renewed.
const GROWTH_SHARE: u64 = 8;
/// Bursts of spans look like growth too, and the first pages after a renewal are slower.
const RENEWAL_INTERVAL: Duration = Duration::from_secs(60);

/// DuckDB's part of the process's memory. A long scan fills all of it with cache, so it shrinks when
/// the rest of the process has grown.
pub fn share(memory_bytes: u64, elsewhere: u64) -> u64 {
    let (most, step) = (memory_bytes / 2, (memory_bytes / 32).max(1));
    let left = (memory_bytes / 4 * 3).saturating_sub(elsewhere.next_multiple_of(step));
    left.clamp(LEAST_BYTES.min(most), most)
}

/// Tells when to close the database and open it again.
///
/// DuckDB keeps a description of each column of each row group that it has written or read. Those take
/// about a fortieth of the data's size, outside DuckDB's limit, and only closing frees them.
#[derive(Default)]
pub struct Renewal {
    /// The least that the process has held outside DuckDB's limit, since the last renewal.
    least_elsewhere: Option<u64>,
    chore: Chore,
}

impl Renewal {
    pub fn is_due(
        &mut self,
        clock: &Clock,
        memory_bytes: u64,
        store_bytes: u64,
        elsewhere: u64,
    ) -> bool {
        let least = elsewhere.min(self.least_elsewhere.unwrap_or(u64::MAX));
        self.least_elsewhere = Some(least);
        // The descriptions of a smaller store cannot be what has grown.
        store_bytes > memory_bytes
            && elsewhere - least > memory_bytes / GROWTH_SHARE
            && self.chore.is_due(clock, RENEWAL_INTERVAL)
    }

    pub fn mark_done(&mut self, clock: &Clock) {
        self.least_elsewhere = None;
        self.chore.mark_done(clock);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn duckdb_gets_less_when_the_rest_of_the_process_has_grown() {
        let megabytes = |memory: u64, elsewhere: u64| share(memory << 20, elsewhere << 20) >> 20;
        assert_eq!([100, 400, 900].map(|elsewhere| megabytes(1024, elsewhere)), [512, 352, 256]);
        assert_eq!(megabytes(256, 200), 128);
    }

    #[test]
    fn a_large_store_is_renewed_when_the_process_has_grown_and_not_at_once_again() {
        let (clock, mut renewal) = (Clock::stopped_at(0), Renewal::default());
        let due = |renewal: &mut Renewal, store, elsewhere: [u64; 3]| {
            elsewhere.map(|elsewhere| renewal.is_due(&clock, 800, store, elsewhere))
        };
        assert_eq!(due(&mut renewal, 500, [250, 200, 700]), [false; 3]);
        assert_eq!(due(&mut renewal, 900, [250, 300, 301]), [false, false, true]);
        renewal.mark_done(&clock);
        assert_eq!(due(&mut renewal, 900, [400, 450, 600]), [false; 3]);
        clock.advance(RENEWAL_INTERVAL);
        assert_eq!(due(&mut renewal, 900, [400, 450, 600]), [false, false, true]);
    }
}
