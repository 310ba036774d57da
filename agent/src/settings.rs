//! What a built agent records, and how much of it.

use std::time::Duration;

use fieldscope_proto::region;
use fieldscope_proto::shape::ValueKey;

use crate::target::Target;

/// Spans that one request may hold. Past it, resolvers and calls are counted exactly but share
/// spans, so raising it buys detail with memory.
pub const DEFAULT_MAX_SPANS: usize = 10_000;
/// Memory for requests that wait for export. Past it, new requests are dropped and counted.
pub const DEFAULT_MAX_QUEUE_BYTES: usize = 32 << 20;
/// A resolver that neither waits nor makes a call gets a span only from this much own time.
pub const DEFAULT_MIN_RESOLVER_TIME: Duration = Duration::from_micros(250);
/// Sampling keeps every request that takes this long.
pub const DEFAULT_SLOW_REQUEST: Duration = Duration::from_millis(200);
/// The longest that a finished request waits before it is sent.
pub const DEFAULT_EXPORT_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub max_spans: usize,
    pub min_resolver_ns: u64,
    pub sampler: Sampler,
    pub slow_request_ns: u64,
    /// Sampling keeps a request in which one path makes this many calls.
    pub repeated_calls: u32,
    pub record_values: bool,
    pub error_messages: bool,
    /// Normalised, as the regions in `peer_regions` are.
    pub region: Option<String>,
    /// `host`, `host:port` or `*.suffix`, with its region.
    pub peer_regions: Vec<(String, String)>,
    pub databases: Vec<Database>,
    /// The host's spans go to another backend than ours, so neither can be the other's parent.
    pub exports_apart: bool,
    /// That other backend is known to exist, even where none of the host's spans can be seen.
    pub host_names_backend: bool,
    pub value_key: ValueKey,
}

/// Which ordinary requests are exported.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sampler {
    pub rate: f64,
    /// The share of new traces that callees are told are sampled. It is never above the host's own.
    pub marked_rate: f64,
    /// A request that has a parent is sampled if that is.
    pub follows_parent: bool,
    /// A request that is slow, fails or repeats calls is exported though it is not sampled.
    pub keeps_notable: bool,
}

impl Default for Sampler {
    fn default() -> Self {
        Self { rate: 1.0, marked_rate: 1.0, follows_parent: false, keeps_notable: true }
    }
}

/// A database, as its connection string describes it.
#[derive(Clone, Debug)]
pub(crate) struct Database {
    pub system: &'static str,
    pub target: Target,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_spans: DEFAULT_MAX_SPANS,
            min_resolver_ns: nanos(DEFAULT_MIN_RESOLVER_TIME),
            sampler: Sampler::default(),
            slow_request_ns: nanos(DEFAULT_SLOW_REQUEST),
            repeated_calls: 5,
            record_values: false,
            error_messages: true,
            region: None,
            peer_regions: Vec::new(),
            databases: Vec::new(),
            exports_apart: false,
            host_names_backend: false,
            value_key: ValueKey::random(),
        }
    }
}

impl Settings {
    /// The region that the user gave for a target. The first rule that fits wins.
    pub fn peer_region(&self, target: &Target) -> Option<&str> {
        let fits = |pattern: &str| match pattern.strip_prefix('*') {
            Some(suffix) => target.host.ends_with(suffix),
            None => pattern.strip_prefix(target.host.as_str()).is_some_and(|rest| {
                rest.is_empty()
                    || rest.strip_prefix(':').is_some_and(|port| port.parse().ok() == target.port)
            }),
        };
        self.peer_regions.iter().find(|(pattern, _)| fits(pattern)).map(|(_, name)| name.as_str())
    }

    /// The SQLite database, or the one other, for a client that does not say where it connects.
    pub fn database(&self, is_sqlite: bool) -> Option<&Database> {
        self.databases.iter().find(|database| (database.system == "sqlite") == is_sqlite)
    }

    /// Whether `other` is known to differ from this service's region.
    pub fn is_elsewhere(&self, other: &str) -> bool {
        self.region.as_ref().is_some_and(|own| *own != region::normalise(other))
    }
}

impl Database {
    pub fn from_url(url: &str) -> Option<Self> {
        let (scheme, rest) = url.split_once(':')?;
        let (system, port) = match scheme {
            "postgres" | "postgresql" => ("postgresql", 5432),
            "mysql" => ("mysql", 3306),
            "mariadb" => ("mariadb", 3306),
            "sqlite" => {
                let file = rest.split('?').next()?.rsplit(['/', '\\']).next()?;
                let target = Target { database: file.to_owned(), ..Target::default() };
                return Some(Self { system: "sqlite", target });
            }
            _ => return None,
        };
        let mut target = Target::database(url);
        target.port.get_or_insert(port);
        Some(Self { system, target })
    }
}

pub(crate) fn nanos(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_hosts_ports_and_suffixes() {
        let rules = [("db:5432", "one"), ("db", "two"), ("*.eu.internal", "three")];
        let peer_regions = rules.map(|(host, region)| (host.into(), region.into())).into();
        let settings = Settings { peer_regions, ..Settings::default() };
        for (address, region) in [
            ("db:5432", Some("one")),
            ("DB:1", Some("two")),
            ("db2", None),
            ("d", None),
            ("https://a.eu.internal/x", Some("three")),
        ] {
            assert_eq!(settings.peer_region(&Target::parse(address)), region, "{address}");
        }
    }

    #[test]
    fn reads_database_urls_without_their_credentials() {
        for (url, expected) in [
            (
                "postgres://me:p/a?s@s@db.local/shop?sslmode=require",
                "postgresql db.local 5432 shop",
            ),
            ("mysql://[::1]:3307/shop", "mysql ::1 3307 shop"),
            ("sqlite:///var/lib/blog.db?mode=rwc", "sqlite  0 blog.db"),
        ] {
            let Database { system, target } = Database::from_url(url).unwrap();
            let port = target.port.unwrap_or(0);
            assert_eq!(format!("{system} {} {port} {}", target.host, target.database), expected);
        }
        assert!(Database::from_url("shop").is_none());
    }
}
