//! Two versions or two time ranges, compared.

use std::collections::BTreeSet;

use fieldscope_ui::model::{Change, Comparison, Finding, Releases, Sample, Side, Verdict, Version};
use fieldscope_ui::{Range, Time};

use super::fields::FIELD_MEASURES;
use super::operations::OPERATION_MEASURES;
use super::sums::{FIELDS, OPERATIONS, Sums, Total, group};
use super::{Filter, Reader};
use crate::store::Result;

/// Below this, one slow request moves the percentiles.
const LEAST_SAMPLE: f64 = 30.0;
/// A change counts from this share, which is more than a histogram's bucket, and from this much.
const LEAST_SHIFT: f64 = 0.15;
const LEAST_SHIFT_MS: f64 = 1.0;
/// The 95th percentile needs a larger sample than the median, and is noisier even then.
const LEAST_TAIL_SAMPLE: f64 = 200.0;
const LEAST_TAIL_SHIFT: f64 = 0.5;

/// What to compare. What is not given is chosen: the newest versions, or the halves of the range.
pub enum Compare<'a> {
    Versions(Option<&'a str>, Option<&'a str>),
    Times(Option<Range>, Option<Range>),
    /// Versions if there are two, else times.
    Either,
}

/// The oldest first. Versions that began in the same minute are ordered by their numbers.
pub(super) fn in_release_order(mut versions: Vec<Sums>) -> Vec<Sums> {
    versions.sort_by_cached_key(|row| {
        let name = row.version.clone().unwrap_or_default();
        let numbers: Vec<u64> =
            name.split(|c: char| !c.is_ascii_digit()).flat_map(str::parse).collect();
        (row.extent().from, row.extent().to, numbers, name)
    });
    versions
}

fn verdict(before: Option<Sample>, after: Option<Sample>) -> Verdict {
    let (before, after) = match (before, after) {
        (Some(before), Some(after)) => (before, after),
        (None, Some(_)) => return Verdict::New,
        (Some(_), None) => return Verdict::Gone,
        (None, None) => return Verdict::TooFew,
    };
    let sample = before.count.min(after.count);
    let exceeds = |a: f64, b: f64, shift: f64| a - b >= LEAST_SHIFT_MS.max(b * shift);
    let tail = |a, b| sample >= LEAST_TAIL_SAMPLE && exceeds(a, b, LEAST_TAIL_SHIFT);
    match () {
        _ if sample < LEAST_SAMPLE => Verdict::TooFew,
        _ if exceeds(after.p50_ms, before.p50_ms, LEAST_SHIFT) => Verdict::Slower,
        _ if exceeds(before.p50_ms, after.p50_ms, LEAST_SHIFT) => Verdict::Faster,
        _ if tail(after.p95_ms, before.p95_ms) => Verdict::Slower,
        _ if tail(before.p95_ms, after.p95_ms) => Verdict::Faster,
        _ => Verdict::Same,
    }
}

fn change(service: &str, name: &str, totals: [Total; 2]) -> Change {
    let [before, after] = totals.map(|total| {
        let latency = total.latency();
        (total.count > 0.0).then(|| Sample {
            count: total.count,
            p50_ms: latency.p50_ms,
            p95_ms: latency.p95_ms,
            calls: total.each(total.calls),
            error_rate: total.each(total.failed),
        })
    });
    Change {
        service: service.into(),
        name: name.into(),
        before,
        after,
        verdict: verdict(before, after),
    }
}

/// What changed most comes first.
fn changes(sides: &[Vec<Sums>; 2], name: fn(&Sums) -> &str) -> Vec<Change> {
    let groups = sides.each_ref().map(|rows| group(rows, |row| (&*row.service, name(row))));
    let keys: BTreeSet<_> = groups.iter().flat_map(|groups| groups.keys()).collect();
    let totals =
        |key| groups.each_ref().map(|side| Total::of(side.get(key).into_iter().flatten().copied()));
    let mut changes: Vec<_> =
        keys.into_iter().map(|key| change(key.0, key.1, totals(key))).collect();
    let shift = |change: &Change| {
        change.before.zip(change.after).map_or(0.0, |(a, b)| (a.p50_ms - b.p50_ms).abs())
    };
    changes.sort_by(|a, b| a.verdict.cmp(&b.verdict).then(shift(b).total_cmp(&shift(a))));
    changes
}

impl Reader {
    pub fn releases(&self, compare: Compare) -> Result<Releases> {
        let filter = self.filter().and("version IS NOT NULL", []);
        let rows =
            in_release_order(self.sums(OPERATIONS, "service, version", "requests", &filter)?);
        // Unless one is chosen, the service that was last released.
        let services =
            group(&rows, |row| &row.service).into_iter().filter(|(_, versions)| versions.len() > 1);
        let released =
            services.max_by_key(|(_, versions)| versions.last().map(|row| row.extent().from));
        let version = |row: &&Sums| Version {
            name: row.version.clone().unwrap_or_default(),
            first_seen: row.extent().from,
            requests: row.requests,
        };
        let versions: Vec<_> =
            released.iter().flat_map(|(_, rows)| rows.iter().rev().map(version)).collect();

        let (before, after) = match compare {
            Compare::Times(before, after) => return self.by_time(before, after),
            Compare::Either if released.is_none() && self.scopes.data.is_some() => {
                return self.by_time(None, None);
            }
            Compare::Either => (None, None),
            Compare::Versions(before, after) => (before, after),
        };
        let Some((service, _)) = released else {
            return Ok(Releases { service: self.service.clone(), ..Releases::default() });
        };
        let place =
            |name: Option<&str>| versions.iter().position(|version| Some(&*version.name) == name);
        // The oldest version has none before it, so it is compared with the next.
        let after =
            place(after).unwrap_or(0).min(versions.len() - 1 - usize::from(before.is_none()));
        let before = place(before).unwrap_or((after + 1).min(versions.len() - 1));
        let sides = [before, after]
            .map(|at| Side { version: Some(versions[at].name.clone()), range: None });
        let comparison = self.of_service(service).compare(sides)?;
        Ok(Releases { service: Some(service.clone()), versions, comparison: Some(comparison) })
    }

    fn by_time(&self, before: Option<Range>, after: Option<Range>) -> Result<Releases> {
        let Range { from, to } = self.covered();
        let from = from.min(Time::from_millis(to.millis() - 2 * super::MINUTE_MS));
        let middle = Range::new(Time::from_millis(from.millis().midpoint(to.millis())), to).from;
        let ranges = [
            before.unwrap_or(Range { from, to: middle }),
            after.unwrap_or(Range { from: middle, to }),
        ];
        let comparison =
            self.compare(ranges.map(|range| Side { version: None, range: Some(range) }))?;
        Ok(Releases {
            service: self.service.clone(),
            versions: vec![],
            comparison: Some(comparison),
        })
    }

    fn compare(&self, sides: [Side; 2]) -> Result<Comparison> {
        let [before, after] = sides.each_ref().map(|side| {
            let reader = self.clone().during(side.range.unwrap_or(self.range), self.fit);
            (reader.filter().maybe("version", side.version.as_deref()), reader)
        });
        let both = |view, keys, measures, narrow: fn(Filter) -> Filter| -> Result<_> {
            let read = |filter: &Filter| self.sums(view, keys, measures, &narrow(filter.clone()));
            Ok([read(&before.0)?, read(&after.0)?])
        };
        let requests =
            both(OPERATIONS, "service, operation, bucket", OPERATION_MEASURES, |filter| filter)?;
        let executions = both(FIELDS, "service, field, bucket", FIELD_MEASURES, |filter| {
            filter.and("field IS NOT NULL", [])
        })?;
        let operations = changes(&requests, |row| &row.operation);

        let (had, has) = (before.1.findings_where(&before.0)?, after.1.findings_where(&after.0)?);
        let only = |these: &[Finding], others: &[Finding]| -> Vec<_> {
            let is_new = |finding: &&Finding| {
                !finding.hint && others.iter().all(|other| other.id != finding.id)
            };
            these.iter().filter(is_new).cloned().collect()
        };
        let mut lost = only(&had, &has);
        lost.retain(|finding| {
            requests[1]
                .iter()
                .any(|row| (&row.service, &row.operation) == (&finding.service, &finding.operation))
        });
        let [before, after] = sides;
        Ok(Comparison {
            before,
            after,
            least_sample: LEAST_SAMPLE,
            total: change(
                self.service.as_deref().unwrap_or_default(),
                "",
                requests.each_ref().map(Total::of),
            ),
            operations,
            fields: changes(&executions, |row| row.field.as_deref().unwrap_or_default()),
            gained: only(&has, &had),
            lost,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_verdict_needs_a_sample_and_a_real_shift() {
        let sample =
            |count, p50_ms, p95_ms| Some(Sample { count, p50_ms, p95_ms, ..Sample::default() });
        let before = sample(500.0, 10.0, 20.0);
        assert_eq!(verdict(before, sample(29.0, 90.0, 99.0)), Verdict::TooFew);
        assert_eq!(verdict(before, sample(30.0, 12.0, 20.0)), Verdict::Slower);
        assert_eq!(verdict(before, sample(30.0, 8.0, 20.0)), Verdict::Faster);
        assert_eq!(verdict(before, sample(30.0, 11.0, 90.0)), Verdict::Same);
        assert_eq!(verdict(before, sample(200.0, 11.0, 90.0)), Verdict::Slower);
        assert_eq!(verdict(sample(99.0, 0.01, 0.01), sample(99.0, 0.05, 0.05)), Verdict::Same);
        assert_eq!(verdict(before, None), Verdict::Gone);
    }
}
