//! Where a call goes.

use fieldscope_proto::shape::url::Parts;

/// Missing parts are empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Target {
    pub host: String,
    pub port: Option<u16>,
    pub database: String,
}

impl Target {
    /// The host and port of a URL or of a bare `host:port`.
    pub fn parse(address: &str) -> Self {
        let parts = Parts::of(address);
        let authority = if parts.scheme.is_empty() { parts.path } else { parts.authority };
        let authority = authority.split('/').next().unwrap_or_default();
        let (host, port) = match authority.rsplit_once(':') {
            Some((host, port)) if !port.contains(']') => (host, port.parse().ok()),
            _ => (authority, None),
        };
        let port = port.or(match parts.scheme {
            "http" => Some(80),
            "https" => Some(443),
            _ => None,
        });
        Self { host: host.trim_matches(['[', ']']).to_ascii_lowercase(), port, ..Self::default() }
    }

    /// The host, port and database of a connection string or of a bare `host:port/database`.
    pub fn database(address: &str) -> Self {
        let (scheme, rest) = address.split_once("://").unwrap_or(("", address));
        // Passwords often hold unescaped `/` and `?`, so everything up to the last `@` goes first.
        let rest = rest.rsplit('@').next().unwrap_or_default();
        let rest = rest.split('?').next().unwrap_or_default();
        let (authority, database) = rest.split_once('/').unwrap_or((rest, ""));
        match scheme {
            "http" | "https" => Self::parse(address),
            _ => Self { database: database.to_owned(), ..Self::parse(authority) },
        }
    }
}
