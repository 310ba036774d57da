//! Environment variables, read one way.

use std::str::FromStr;

use crate::error::Error;

/// An empty variable counts as unset, as OpenTelemetry specifies.
pub(crate) fn text(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

/// `OTEL_EXPORTER_OTLP_TRACES_{suffix}`, else `OTEL_EXPORTER_OTLP_{suffix}`.
pub(crate) fn otlp(suffix: &str) -> Option<String> {
    text(&format!("OTEL_EXPORTER_OTLP_TRACES_{suffix}"))
        .or_else(|| text(&format!("OTEL_EXPORTER_OTLP_{suffix}")))
}

pub(crate) fn parse<T: FromStr>(name: &'static str, expected: &str) -> Result<Option<T>, Error> {
    text(name).map(|value| parse_value(name, &value, expected)).transpose()
}

pub(crate) fn parse_value<T: FromStr>(
    name: &'static str,
    value: &str,
    expected: &str,
) -> Result<T, Error> {
    let problem = |_| Error::new(name, format!("expected {expected}, found {value:?}"));
    value.to_ascii_lowercase().parse().map_err(problem)
}

pub(crate) fn is_disabled() -> bool {
    text("OTEL_SDK_DISABLED").is_some_and(|value| value.eq_ignore_ascii_case("true"))
        || text("OTEL_TRACES_EXPORTER").as_deref() == Some("none")
        || text("OTEL_TRACES_SAMPLER").is_some_and(|name| name.ends_with("always_off"))
}

pub(crate) fn sample_rate() -> Result<Option<f64>, Error> {
    let expected = "a share from 0 to 1";
    match (parse("FIELDSCOPE_SAMPLE_RATE", expected)?, text("OTEL_TRACES_SAMPLER")) {
        (None, Some(name)) if name.ends_with("traceidratio") => {
            parse("OTEL_TRACES_SAMPLER_ARG", expected)
        }
        (rate, _) => Ok(rate),
    }
}

pub(crate) fn peer_regions() -> Result<Vec<(String, String)>, Error> {
    const NAME: &str = "FIELDSCOPE_PEER_REGIONS";
    let list = text(NAME).unwrap_or_default();
    list.split(',')
        .filter(|rule| !rule.trim().is_empty())
        .map(|rule| match rule.split_once('=') {
            Some((host, region)) => Ok((host.trim().to_owned(), region.trim().to_owned())),
            None => Err(Error::new(NAME, format!("expected host=region, found {rule:?}"))),
        })
        .collect()
}
