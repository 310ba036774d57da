//! What an incoming request says about who sent it, and what outgoing calls say in turn.

use std::sync::Arc;

use opentelemetry::trace::TraceContextExt;

pub(crate) const CORRELATION_HEADER: &str = "x-correlation-id";
/// A callee's answer to a caller that named its own region.
pub(crate) const REGION_HEADER: &str = "x-fieldscope-region";
/// Our entry in `tracestate`: `fieldscope=r:eu-west-1;k` names the caller's region, and asks the
/// callee to keep its spans.
const STATE_KEY: &str = "fieldscope=";
const LONGEST_VALUE: usize = 128;
/// What W3C Trace Context asks a service to pass on.
const LONGEST_STATE: usize = 512;

/// The trace context, correlation ID and client of an incoming request.
///
/// The tower layer reads these for you. Under another server, or on a WebSocket, put a `Caller` in
/// the request's or the session's data.
///
/// ```
/// # let mut headers = http::HeaderMap::new();
/// let caller = fieldscope_agent::Caller::from_headers(|name| headers.get(name)?.to_str().ok());
/// let request = async_graphql::Request::new("{ posts { title } }").data(caller);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Caller {
    pub(crate) parent: Option<Parent>,
    pub(crate) correlation_id: Option<Arc<str>>,
    pub(crate) client_name: Option<Arc<str>>,
    pub(crate) client_version: Option<Arc<str>>,
    pub(crate) region: Option<String>,
    pub(crate) wants_kept: bool,
    /// Other vendors' entries in `tracestate`.
    foreign_state: String,
}

/// A span in another service, or in the host's own OpenTelemetry set-up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Parent {
    pub trace_id: u128,
    pub span_id: u64,
    pub flags: u8,
    pub is_remote: bool,
}

impl Caller {
    /// Reads `traceparent`, `tracestate`, the correlation ID and the client's name and version.
    /// `header` looks up a lower-case name. A malformed value counts as absent.
    pub fn from_headers<'a>(header: impl Fn(&str) -> Option<&'a str>) -> Self {
        let first = |names: &[&str]| names.iter().find_map(|name| plain(header(name)?));
        let mut caller = Self {
            parent: header("traceparent").and_then(Parent::parse),
            correlation_id: first(&[CORRELATION_HEADER, "x-request-id"]),
            client_name: first(&[
                "apollographql-client-name",
                "graphql-client-name",
                "x-client-name",
            ]),
            client_version: first(&[
                "apollographql-client-version",
                "graphql-client-version",
                "x-client-version",
            ]),
            ..Self::default()
        };
        if let (Some(_), Some(state)) = (caller.parent, header("tracestate")) {
            caller.read_state(state);
        }
        caller
    }

    /// Names the calling application.
    #[must_use]
    pub fn client(mut self, name: &str, version: &str) -> Self {
        (self.client_name, self.client_version) = (plain(name), plain(version));
        self
    }

    fn read_state(&mut self, state: &str) {
        for entry in state.split(',').map(str::trim).filter(|entry| !entry.is_empty()).take(31) {
            if let Some(ours) = entry.strip_prefix(STATE_KEY) {
                self.wants_kept = ours.split(';').any(|part| part == "k");
                let region = ours.split(';').find_map(|part| part.strip_prefix("r:"));
                self.region = region.filter(|name| name.len() <= LONGEST_VALUE).map(str::to_owned);
            } else if self.foreign_state.len() + entry.len() < LONGEST_STATE {
                self.foreign_state.extend([",", entry]);
            }
        }
    }

    /// Puts the request under the span that the host's OpenTelemetry set-up has open, unless the
    /// caller's headers name another trace.
    pub(crate) fn join_host(&mut self) {
        opentelemetry::Context::map_current(|context| {
            let span = context.span();
            let host = span.span_context();
            let trace_id = u128::from_be_bytes(host.trace_id().to_bytes());
            if host.is_valid() && self.parent.is_none_or(|parent| parent.trace_id == trace_id) {
                self.parent = Some(Parent {
                    trace_id,
                    span_id: u64::from_be_bytes(host.span_id().to_bytes()),
                    flags: host.trace_flags().to_u8(),
                    is_remote: host.is_remote(),
                });
            }
        });
    }

    /// The `tracestate` of an outgoing call, if there is anything to say.
    pub(crate) fn outgoing_state(&self, region: Option<&str>, keep: bool) -> Option<String> {
        let region = region.filter(|name| name.bytes().all(|b| b >= b' ' && !b",;=".contains(&b)));
        let ours = match (region, keep) {
            (Some(region), true) => format!("r:{region};k"),
            (Some(region), false) => format!("r:{region}"),
            (None, true) => "k".to_owned(),
            (None, false) => return self.foreign_state.get(1..).map(str::to_owned),
        };
        Some(format!("{STATE_KEY}{ours}{}", self.foreign_state))
    }
}

impl Parent {
    fn parse(header: &str) -> Option<Self> {
        let mut parts = header.trim().split('-');
        let mut hex = |digits: usize| {
            let part = parts.next().filter(|part| part.len() == digits && !part.starts_with('+'));
            u128::from_str_radix(part?, 16).ok()
        };
        let (version, trace_id, span_id, flags) = (hex(2)?, hex(32)?, hex(16)?, hex(2)?);
        // Later versions may append parts.
        let is_valid = version != 0xff && (version > 0 || parts.next().is_none());
        (is_valid && trace_id != 0 && span_id != 0).then_some(Self {
            trace_id,
            span_id: span_id as u64,
            flags: flags as u8,
            is_remote: true,
        })
    }
}

/// A value that is safe to repeat in a header and to store on every span.
fn plain(value: &str) -> Option<Arc<str>> {
    let value = value.trim();
    let is_plain = value.bytes().all(|byte| (b' '..=b'~').contains(&byte));
    (is_plain && (1..=LONGEST_VALUE).contains(&value.len())).then(|| value.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    const PARENT: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";

    #[test]
    fn takes_only_a_well_formed_traceparent() {
        assert_eq!(Parent::parse(PARENT).unwrap().span_id, 0xb7ad_6b71_6920_3331);
        assert!(Parent::parse(&format!("01{}-later", &PARENT[2..])).is_some());
        for bad in [
            "",
            &PARENT[..54],
            &format!("{PARENT}-extra"),
            &format!("ff{}", &PARENT[2..]),
            &PARENT.replace("b7ad6b7169203331", "0000000000000000"),
            &PARENT.replace("0af7", "+af7"),
        ] {
            assert_eq!(Parent::parse(bad), None, "{bad}");
        }
    }

    #[test]
    fn replaces_our_state_and_passes_on_the_rest() {
        let caller = Caller::from_headers(|name| match name {
            "traceparent" => Some(PARENT),
            "tracestate" => Some("a=1, fieldscope=r:eu-west-1;k,b=2"),
            _ => None,
        });
        assert_eq!((caller.region.as_deref(), caller.wants_kept), (Some("eu-west-1"), true));
        assert_eq!(caller.outgoing_state(None, false).unwrap(), "a=1,b=2");
        assert_eq!(caller.outgoing_state(Some("x"), true).unwrap(), "fieldscope=r:x;k,a=1,b=2");
        assert_eq!(Caller::default().outgoing_state(None, false), None);
    }

    #[test]
    fn falls_back_from_an_unusable_correlation_id() {
        let long = "x".repeat(129);
        let caller = Caller::from_headers(|name| match name {
            CORRELATION_HEADER => Some(&long),
            "x-request-id" => Some(" req-1 "),
            _ => None,
        });
        assert_eq!(caller.correlation_id.as_deref(), Some("req-1"));
    }
}
