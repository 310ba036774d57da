//! Numbers as people read them: about three digits, and a unit.

/// Shown where there is no value.
pub const NONE: &str = "–";

fn digits(value: f64) -> String {
    let decimals = match value.abs() {
        99.95.. => 0,
        0.995.. => 1,
        _ => 2,
    };
    let text = format!("{value:.decimals$}");
    if decimals == 0 { text } else { text.trim_end_matches('0').trim_end_matches('.').into() }
}

/// Writes `value` in the largest of `units` that it reaches.
fn scaled(value: f64, units: &[(f64, &str)]) -> String {
    let reached = units.iter().rev().find(|(size, _)| value.abs() >= size * 0.9995);
    let (size, unit) = reached.unwrap_or(&units[0]);
    format!("{}{unit}", digits(value / size))
}

pub fn duration(ms: f64) -> String {
    if ms == 0.0 {
        return "0 ms".into();
    }
    scaled(
        ms,
        &[(1e-3, " µs"), (1.0, " ms"), (1e3, " s"), (6e4, " min"), (3.6e6, " h"), (8.64e7, " d")],
    )
}

pub fn count(value: f64) -> String {
    match value {
        9999.5.. => scaled(value, &[(1e3, "k"), (1e6, "M"), (1e9, "B")]),
        999.5.. => whole(value.round() as usize),
        _ => digits(value),
    }
}

/// Every digit, in groups of three.
pub fn whole(value: usize) -> String {
    match value {
        ..1000 => value.to_string(),
        _ => format!("{},{:03}", whole(value / 1000), value % 1000),
    }
}

pub fn rate(per_minute: f64) -> String {
    if per_minute > 0.0 && per_minute < 0.01 {
        "<0.01/min".into()
    } else {
        count(per_minute) + "/min"
    }
}

pub fn percent(share: f64) -> String {
    if share > 0.0 && share < 0.001 { "<0.1%".into() } else { digits(share * 100.0) + "%" }
}

pub fn bytes(value: u64) -> String {
    scaled(value as f64, &[(1.0, " B"), (1e3, " kB"), (1e6, " MB"), (1e9, " GB"), (1e12, " TB")])
}

/// `1 call`, `20 calls`.
pub fn counted(value: f64, noun: &str) -> String {
    let number = count(value);
    format!("{number} {noun}{}", if number == "1" { "" } else { "s" })
}

pub fn listed<T>(items: &[T], noun: &str) -> String {
    counted(items.len() as f64, noun)
}

/// `part / whole`, and zero of nothing.
pub fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

/// Cuts out the middle, since names differ at either end.
pub fn shorten(text: &str, limit: usize) -> String {
    let length = text.chars().count();
    if length <= limit {
        return text.into();
    }
    let (head, tail) = (limit / 2, (limit - 1) / 2);
    text.chars().take(head).chain(['…']).chain(text.chars().skip(length - tail)).collect()
}

/// Splits prose at its backticks; a part is code when it comes with `true`.
pub fn quoted(mut text: &str) -> Vec<(bool, &str)> {
    let mut parts = vec![];
    while let Some((before, rest)) = text.split_once('`')
        && let Some((code, after)) = rest.split_once('`').filter(|(code, _)| !code.is_empty())
    {
        parts.extend([(false, before), (true, code)]);
        text = after;
    }
    parts.push((false, text));
    parts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_have_about_three_digits() {
        let durations = [0.0, 0.0421, 38.24, 200.0, 999.9, 90_000.0].map(duration);
        assert_eq!(durations, ["0 ms", "42.1 µs", "38.2 ms", "200 ms", "1 s", "1.5 min"]);
        let counts = [0.0, 0.25, 20.0, 100.0, 1005.0, 12_345.0, 999_999.0].map(count);
        assert_eq!(counts, ["0", "0.25", "20", "100", "1,005", "12.3k", "1M"]);
        assert_eq!([0.0, 0.0001, 0.5, 1.0].map(percent), ["0%", "<0.1%", "50%", "100%"]);
    }

    #[test]
    fn shortening_keeps_both_ends_and_whole_characters() {
        assert_eq!(shorten("ääää-öööö-üüüü", 7), "äää…üüü");
        assert_eq!(shorten("short", 7), "short");
    }
}
