//! The collector's own counters, as this process's total for each minute.
//!
//! A total replaces the one before it, so a write whose outcome is unknown can be sent again.

use fieldscope_analysis::span::Text;
use foldhash::HashMap;

use super::labels::Sites;
use super::queue::write_id;
use super::request_row::Amounts;
use super::rollups::MinuteRow;
use crate::rollup::{Count, Series};

pub struct Counters {
    process: u64,
    minute: i64,
    /// By site.
    totals: HashMap<u64, f64>,
    /// The last write may or may not have been stored, so the next one must replace it.
    is_unsure: bool,
}

impl Default for Counters {
    fn default() -> Self {
        Self { process: write_id(), minute: 0, totals: HashMap::default(), is_unsure: false }
    }
}

impl Counters {
    /// `counts` holds what the counters have gained since the last [`finish`](Self::finish).
    pub fn begin(
        &mut self,
        counts: &[Count],
        sites: &mut Sites,
        written: i64,
    ) -> Option<MinuteRow> {
        let minute = written / 60_000_000_000 * 60;
        if !self.is_unsure && minute > self.minute {
            (self.minute, self.totals) = (minute, HashMap::default());
        }
        self.is_unsure = true;
        let mut totals = self.totals.clone();
        for gain in counts {
            *totals.entry(sites.id(&gain.subject)).or_default() += gain.amount;
        }
        let entry = |(site, total)| {
            let mut sums = Amounts::default();
            sums.0[0] = total;
            ((site, 0), sums)
        };
        (!counts.is_empty()).then(|| MinuteRow {
            series: Series::Counter as u8,
            service: Text::default(),
            minute: self.minute,
            slot: self.minute * 1_000_000_000,
            origin_hash: self.process,
            origin: Default::default(),
            entries: totals.into_iter().map(entry).collect(),
            written,
        })
    }

    pub fn finish(&mut self, stored: Option<MinuteRow>) {
        let entries = stored.into_iter().flat_map(|row| row.entries);
        self.totals.extend(entries.map(|((site, _), sums)| (site, sums.0[0])));
        self.is_unsure = false;
    }
}
