//! The headers that tie a callee's spans to a call, and leave the host's own trace whole.

use http::HeaderMap;

use super::calls::OpenCall;
use super::sampling::trace_flags;
use super::state::State;
use super::thread::Scope;
use crate::caller::{CORRELATION_HEADER, Message, Parent, entries};
use crate::settings::Settings;

/// The host's backend never gets our spans, so there a callee must go under a span that it has.
/// That is the host's open span. With another version of OpenTelemetry we cannot see that span, and
/// the one in the incoming `traceparent` is the nearest.
fn span_at_other_backend(parent: Parent, settings: &Settings) -> Option<u64> {
    let incoming = (parent.is_remote && settings.host_names_backend).then_some(parent.span_id);
    parent.known_to_host.filter(|_| settings.exports_apart).or(incoming)
}

impl OpenCall {
    pub fn headers(&self) -> impl Iterator<Item = (&'static str, String)> + use<> {
        let Scope { recording, frame } = &self.scope;
        let settings = recording.settings();
        let mut state = recording.lock();
        let hosts = state.caller.parent.and_then(|parent| span_at_other_backend(parent, settings));
        let sent = hosts.unwrap_or(recording.span_id(frame.span));
        let flags = trace_flags(&state, settings);
        let message = self.message(&state, Some(sent));
        [
            Some(("traceparent", format!("00-{:032x}-{sent:016x}-{flags:02x}", state.trace_id))),
            message.before(state.caller.foreign_state()).map(|text| ("tracestate", text)),
            state.caller.baggage.as_ref().map(|baggage| ("baggage", baggage.to_string())),
            Some((CORRELATION_HEADER, state.correlation_id().to_string())),
        ]
        .into_iter()
        .flatten()
    }

    /// Adds the headers that the host has not set, and our entry to the host's `tracestate`.
    pub fn inject(&self, headers: &mut HeaderMap) {
        let hosts = headers.get("traceparent").and_then(|it| Parent::parse(it.to_str().ok()?));
        for (name, value) in self.headers() {
            let is_set = match name {
                "traceparent" | "tracestate" => hosts.is_some(),
                _ => headers.contains_key(name),
            };
            if let (false, Ok(value)) = (is_set, value.try_into()) {
                headers.insert(name, value);
            }
        }
        let Some(hosts) = hosts else { return };
        let state = self.scope.recording.lock();
        let sent = (hosts.trace_id == state.trace_id).then_some(hosts.span_id);
        let lines = headers.get_all("tracestate").iter().filter_map(|it| it.to_str().ok());
        if let Some(Ok(value)) =
            self.message(&state, sent).before(entries(lines)).map(TryInto::try_into)
        {
            headers.insert("tracestate", value);
        }
    }

    /// `sent` is the span in `traceparent`, if that is in our trace.
    fn message(&self, state: &State, sent: Option<u64>) -> Message<'_> {
        let Scope { recording, frame } = &self.scope;
        let settings = recording.settings();
        let calls = state.paths.paths.get(frame.path).map_or(0, |path| path.calls);
        let own = recording.span_id(frame.span);
        Message {
            region: settings.region.as_deref(),
            // Where this request is already sure to be kept, the callee's side is wanted too.
            keep: state.caller.wants_kept
                || recording.now() >= settings.slow_request_ns
                || calls >= settings.repeated_calls,
            call: sent.filter(|sent| *sent != own).map(|sent| (own, sent)),
        }
    }
}
