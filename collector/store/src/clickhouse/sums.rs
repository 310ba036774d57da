//! Answers a question from the sealed days and hours that fit, and from minutes for the rest.

use std::ops::Range;
use std::sync::Arc;

use clickhouse::Row;
use fieldscope_analysis::span::Text;
use foldhash::HashMap;
use futures_util::future::try_join_all;
use parking_lot::Mutex;
use serde::Deserialize;

use super::periods::{self, Period};
use super::request_row::Amounts;
use super::server::Server;
use super::text::bind;
use crate::backend::Result;
use crate::cuts::Cut;
use crate::grains::{self, Grain, HOUR};
use crate::labels::{Labels, Origin, Subject};
use crate::rollup::Series;
use crate::sums::{Group, Question, Sum};

/// Adds up the rows of a [`Source`].
pub const TOTALS: &str = "min(first_minute), max(last_minute), sumForEach(sums)";
pub const HISTOGRAM: &str = "sumMap(buckets, counts, times)";
pub const NO_HISTOGRAM: &str = "(emptyArrayUInt16(), emptyArrayFloat64(), emptyArrayFloat64())";

/// Some roll-ups.
pub enum Source {
    /// The minutes of these times, in Unix seconds.
    Minutes(Vec<Range<i64>>),
    Sealed(Vec<Period>),
}

impl Source {
    /// A query with the same columns for either kind.
    pub fn rows(&self, cut: &Cut) -> String {
        let labels = cut.labels.join(", ");
        match self {
            Self::Minutes(times) => format!(
                "SELECT slot, minute AS first_minute, minute AS last_minute, sums,
                     [bucket] AS buckets, [sums[1]] AS counts, [sums[2]] AS times, {labels}
                 FROM {}",
                minute_entries(
                    cut.series,
                    &cut.labels,
                    &list(times, " OR ", |it| format!(
                        "minute >= {} AND minute < {}",
                        it.start, it.end
                    ))
                ),
            ),
            Self::Sealed(periods) => format!(
                "SELECT slot, first_minute, last_minute, sums,
                     histogram.1 AS buckets, histogram.2 AS counts, histogram.3 AS times, {labels}
                 FROM store_sealed FINAL WHERE cut = '{}' AND (grain, time, changes) IN ({})",
                cut.name,
                list(periods, ", ", |it| format!("({}, {}, {})", it.grain, it.time, it.changes)),
            ),
        }
    }

    pub fn is_empty(&self) -> bool {
        match self {
            Self::Minutes(times) => times.is_empty(),
            Self::Sealed(periods) => periods.is_empty(),
        }
    }
}

/// The entries of a series in the minutes that meet a condition, with some labels, for a `FROM`.
pub fn minute_entries(series: Series, labels: &[&str], condition: &str) -> String {
    let columns = |tuple: &str, names: &[&str]| -> String {
        let wanted = names.iter().filter(|name| labels.contains(name) && **name != "service");
        wanted.map(|name| format!(", {tuple}.{name} AS {name}")).collect()
    };
    let entries = format!(
        "(SELECT slot, minute, service{}, it.site AS site_id, it.bucket AS bucket, it.sums AS sums
          FROM store_minutes FINAL ARRAY JOIN entries AS it WHERE series = {} AND ({condition})) AS entry",
        columns("origin", Origin::NAMES),
        series as u8,
    );
    if series == Series::Operation {
        return entries;
    }
    let sites =
        format!("SELECT id AS site_id{} FROM store_sites FINAL", columns("site", Subject::NAMES));
    format!("{entries} JOIN ({sites}) AS sites USING (site_id)")
}

fn list<T>(items: &[T], separator: &str, text: impl Fn(&T) -> String) -> String {
    items.iter().map(text).collect::<Vec<_>>().join(separator)
}

/// A part of a group's sum.
#[derive(Row, Deserialize)]
struct Part {
    first_minute: i64,
    last_minute: i64,
    sums: Amounts,
    histogram: (Vec<u16>, Vec<f64>, Vec<f64>),
    step: i64,
    labels: Arc<[Option<Text>]>,
}

pub async fn sums(server: &Server, question: &Question<'_>) -> Result<Vec<Group>> {
    let (cut, time) = (Cut::narrowest_for(question)?, question.seconds.clone());
    let sources = if question.series == Series::Counter {
        vec![Source::Minutes(vec![time])]
    } else {
        let periods = periods::during(server, time.clone()).await?;
        server.catch_up(&["store_sealed"]).await?;
        sources(time, &grains::within(question.step_seconds), periods).into()
    };
    let groups = Mutex::new(HashMap::<_, Sum>::default());
    let read = async |source| -> Result<()> {
        let mut parts = server.stream::<Part>(&query(question, cut, source))?;
        while let Some(part) = parts.next().await? {
            let mut groups = groups.lock();
            let sum = groups.entry((part.labels, part.step)).or_default();
            sum.add(&part.sums.0, None);
            let (buckets, counts, times) = part.histogram;
            for (bucket, (count, time)) in buckets.into_iter().zip(counts.into_iter().zip(times)) {
                sum.histogram.add(bucket, count, time);
            }
            sum.cover(part.first_minute);
            sum.cover(part.last_minute);
        }
        Ok(())
    };
    try_join_all(sources.iter().filter(|source| !source.is_empty()).map(read)).await?;
    let groups = groups.into_inner();
    Ok(groups.into_iter().map(|((labels, step), sum)| Group { labels, step, sum }).collect())
}

/// Covers a time with the longest of the sealed periods in it, and their gaps with minutes.
fn sources(time: Range<i64>, grains: &[Grain], mut periods: Vec<Period>) -> [Source; 2] {
    periods.sort_unstable_by_key(|period| (period.time, -period.grain));
    let (mut reached, mut minutes, mut sealed) = (time.start, Vec::<Range<i64>>::new(), Vec::new());
    for period in periods {
        let Range { start, end } = period.seconds();
        if period.is_sealed && grains.contains(&period.grain) && reached <= start && end <= time.end
        {
            sealed.push(period);
            reached = end;
        } else if period.grain == HOUR && reached < end {
            match minutes.last_mut().filter(|gap| gap.end == reached) {
                Some(gap) => gap.end = end.min(time.end),
                None => minutes.push(reached..end.min(time.end)),
            }
            reached = end;
        }
    }
    [Source::Minutes(minutes), Source::Sealed(sealed)]
}

fn query(question: &Question, cut: &Cut, source: &Source) -> String {
    let step = |seconds| format!("first_minute - first_minute % {seconds}");
    let step = question.step_seconds.map_or("0".into(), step);
    let group_by = format!("GROUP BY {}", [&["step"], question.labels].concat().join(", "));
    let (sums, group_by) = match source {
        _ if !question.with_histogram => (format!("{TOTALS}, {NO_HISTOGRAM}"), &*group_by),
        Source::Minutes(_) => (format!("{TOTALS}, {HISTOGRAM}"), &*group_by),
        // The collector merges whole histograms several times faster than ClickHouse does.
        Source::Sealed(_) => ("first_minute, last_minute, sums, buckets, counts, times".into(), ""),
    };
    let sql = format!(
        "WITH toInt64({step}) AS step SELECT {sums}, step, CAST([{}], 'Array(Nullable(String))')
         FROM ({}) WHERE {} {group_by} SETTINGS aggregate_functions_null_for_empty = 0",
        question.labels.join(", "),
        source.rows(cut),
        question.condition,
    );
    bind(&sql, question.params)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::grains::{DAY, MINUTE};

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn each_minute_with_data_is_read_once(
            hours in prop::collection::btree_map(0..72_i64, any::<bool>(), 0..60),
            days: [bool; 3],
            from in 0..4320_i64,
            length in 1..4320_i64,
            step in prop::sample::select(vec![None, Some(MINUTE), Some(HOUR)]),
        ) {
            let time = from * MINUTE..(from + length) * MINUTE;
            let period = |grain, at, is_sealed| Period { grain, time: at * grain, changes: 1, is_sealed };
            let days = (0..).zip(days).map(|(at, is_sealed)| period(DAY, at, is_sealed));
            let all = hours.iter().map(|(at, is_sealed)| period(HOUR, *at, *is_sealed)).chain(days);
            let periods = all.filter(|it| it.seconds().end > time.start && it.time < time.end);
            let found = sources(time.clone(), &grains::within(step), periods.collect());
            let [Source::Minutes(mut read), Source::Sealed(sealed)] = found else { unreachable!() };
            prop_assert!(sealed.iter().all(|it| it.is_sealed && step.is_none_or(|step| step >= it.grain)));
            read.extend(sealed.iter().map(Period::seconds));
            for minute in hours.keys().flat_map(|at| (at * HOUR..(at + 1) * HOUR).step_by(60)) {
                let times = read.iter().filter(|part| part.contains(&minute)).count();
                prop_assert_eq!(times, usize::from(time.contains(&minute)));
            }
        }
    }
}
