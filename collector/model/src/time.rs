//! Instants and time ranges, as URLs, JSON and pages write them. All of it is UTC.

use std::fmt;

use chrono::{DateTime, NaiveDate, NaiveDateTime, SecondsFormat, Utc};
use serde::{Serialize, Serializer};
use utoipa::ToSchema;

pub const MINUTE: i64 = 60_000;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

/// An instant, in UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, ToSchema)]
#[schema(value_type = String, format = DateTime)]
pub struct Time(i64);

impl Time {
    /// Spans count nanoseconds in 64 bits, which last until the year 2262.
    const LAST: Self = Self(i64::MAX / 1_000_000 / DAY * DAY - DAY);

    pub fn from_millis(millis: i64) -> Self {
        Self(millis.clamp(0, Self::LAST.0))
    }

    pub fn from_ns(ns: i64) -> Self {
        Self::from_millis(ns / 1_000_000)
    }

    pub fn millis(self) -> i64 {
        self.0
    }

    /// Reads RFC 3339, or a date with or without a time of day.
    pub fn parse(text: &str) -> Option<Self> {
        let plain = |format| NaiveDateTime::parse_from_str(text, format).ok();
        let time = (DateTime::parse_from_rfc3339(text).ok().map(|time| time.naive_utc()))
            .or_else(|| plain("%Y-%m-%dT%H:%M"))
            .or_else(|| plain("%Y-%m-%dT%H:%M:%S"))
            .or_else(|| text.parse::<NaiveDate>().ok()?.and_hms_opt(0, 0, 0))?;
        Some(Self::from_millis(time.and_utc().timestamp_millis()))
    }

    pub fn format(self, format: &str) -> String {
        self.utc().format(format).to_string()
    }

    /// As a `datetime-local` input holds it.
    pub fn input(self) -> String {
        self.format("%Y-%m-%dT%H:%M")
    }

    /// `5 min ago`, or the date when it is far from `now`.
    pub fn ago(self, now: Self) -> String {
        match now.0 - self.0 {
            age if age.abs() < MINUTE => "just now".into(),
            age @ MINUTE..HOUR => format!("{} min ago", age / MINUTE),
            age @ HOUR..DAY => format!("{} h ago", age / HOUR),
            age if (DAY..14 * DAY).contains(&age) => format!("{} d ago", age / DAY),
            _ => self.format("%-d %b %Y"),
        }
    }

    fn utc(self) -> DateTime<Utc> {
        DateTime::from_timestamp_millis(self.0).unwrap_or_default()
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.utc().to_rfc3339_opts(SecondsFormat::AutoSi, true))
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// The whole minutes from `from` up to, and without, `to`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
pub struct Range {
    pub from: Time,
    pub to: Time,
}

impl Range {
    pub const ALL: Self = Self { from: Time(0), to: Time::LAST };

    /// Widens `from` and `to` to whole minutes, as roll-ups count them.
    pub fn new(from: Time, to: Time) -> Self {
        Self {
            from: Time(from.0 / MINUTE * MINUTE),
            to: Time((to.0 + MINUTE - 1) / MINUTE * MINUTE),
        }
    }

    /// The last `length` (`15m`, `24h`, `7d` or `all`), with the minute that is running.
    pub fn since(length: &str, now: Time) -> Option<Self> {
        if length == "all" {
            return Some(Self::ALL);
        }
        let (count, unit) = length.split_at(length.find(|c: char| !c.is_ascii_digit())?);
        let units = [("s", 1000), ("m", MINUTE), ("h", HOUR), ("d", DAY), ("w", 7 * DAY)];
        let (_, unit) = units.into_iter().find(|(name, _)| *name == unit)?;
        let length = count.parse::<i64>().ok()?.saturating_mul(unit);
        Some(Self::new(Time::from_millis(now.0 - length), Time::from_millis(now.0 + 1)))
    }

    pub fn millis(self) -> i64 {
        self.to.0 - self.from.0
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.from < other.to && other.from < self.to
    }

    /// The round step that cuts the range into at most `points` points.
    ///
    /// A range of many days gets whole days, since finer steps would be summed from each of its hours.
    pub fn step(self, points: i64) -> i64 {
        let minutes = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720].map(|count| count * MINUTE);
        let least = (self.millis() + points - 1) / points;
        let finer = minutes.into_iter().find(|step| *step >= least);
        finer.filter(|_| self.millis() <= 16 * DAY).unwrap_or((least + DAY - 1) / DAY * DAY)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn time(text: &str) -> Time {
        Time::parse(text).unwrap()
    }

    #[test]
    fn reads_times_as_people_and_programs_write_them() {
        for text in ["2026-03-01", "2026-03-01T00:00", "2026-03-01T02:00:00+02:00"] {
            assert_eq!(time(text).to_string(), "2026-03-01T00:00:00Z");
        }
        assert_eq!(Time::parse("yesterday"), None);
    }

    #[test]
    fn a_recent_range_holds_the_running_minute() {
        let now = time("2026-03-01T10:30:00Z");
        let range = Range::since("15m", now).unwrap();
        assert_eq!((range.from, range.to), (time("2026-03-01T10:15"), time("2026-03-01T10:31")));
        assert_eq!(Range::since("9000000000000000000w", now).unwrap().from, Time(0));
        for bad in ["", "h", "5", "-5m", "5 parsecs"] {
            assert_eq!(Range::since(bad, now), None, "{bad}");
        }
    }

    #[test]
    fn any_range_fits_its_points() {
        assert_eq!(Range::new(Time(0), Time(DAY)).step(96), 15 * MINUTE);
        let step = |days| Range::new(Time(0), Time(days * DAY)).step(64);
        assert_eq!([14, 30, 90].map(step), [DAY / 4, DAY, 2 * DAY]);
        assert!(Range::ALL.millis() / Range::ALL.step(96) <= 96);
    }
}
