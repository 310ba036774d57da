//! The spans of a finished request, as they go on the wire.

use std::cell::LazyCell;
use std::sync::Arc;
use std::time::UNIX_EPOCH;

use fieldscope_proto::shape::{self, url};
use fieldscope_proto::{Folded, attribute, outside};
use opentelemetry_proto::tonic::trace::v1::span::SpanKind;

use super::documents::Documents;
use super::otlp::{Head, Span, Spans};
use super::private::Secrets;
use super::{call, tree};
use crate::queue::Entry;
use crate::record::{
    App, Batch, Body, Execution, Recording, Resolver, ResponseError, Server, Slot, State,
};
use crate::settings::nanos;

/// Encodes a batch of requests. The first of them reports the `dropped` requests that were lost.
pub(crate) fn encode(batch: &[Entry<Finished>], mut dropped: u64) -> Spans {
    let (mut spans, mut documents) = (Spans::default(), Documents::default());
    for entry in batch {
        entry.item.write(std::mem::take(&mut dropped), &mut documents, &mut spans);
    }
    spans
}

/// A request that has left the queue.
pub(crate) struct Finished {
    recording: Arc<Recording>,
    state: State,
    weight: f64,
}

impl Finished {
    pub fn take(Entry { item, spans, bytes, weight }: Entry<Arc<Recording>>) -> Entry<Self> {
        let mut state = item.take();
        tree::settle(&mut state);
        Entry { item: Self { recording: item, state, weight }, spans, bytes, weight }
    }

    pub fn has_calls_outside(&self) -> bool {
        self.state.calls_outside > 0
    }

    /// Appends the spans, the root last.
    fn write(&self, mut dropped: u64, documents: &mut Documents, out: &mut Spans) {
        let Self { recording, state, weight } = self;
        let settings = recording.settings();
        let secrets = LazyCell::new(|| Secrets::of(state));
        let mut texts = call::texts(state, settings, &secrets);
        let correlation_id = state.caller.correlation_id.as_deref().unwrap_or_default();
        let has_operation = state.spans.iter().any(|span| matches!(span.body, Body::Operation(_)));
        let mut calls_outside = state.calls_outside;
        let began = recording.began.duration_since(UNIX_EPOCH).map_or(0, nanos);

        for slot in (1..state.spans.len()).chain([0]) {
            let Some(recorded) = state.spans.get(slot) else { return };
            let head = Head {
                trace_id: state.trace_id,
                span_id: recording.span_id(slot),
                parent: match slot {
                    0 => state.caller.parent.map(|parent| parent.of_root(settings.exports_apart)),
                    _ => Some((recording.span_id(recorded.parent), false)),
                },
                start_unix_ns: began.saturating_add(recorded.start),
                end_unix_ns: began.saturating_add(recorded.end.unwrap_or(recorded.start)),
                failed: recorded.failed,
            };
            out.add(&head, |span| {
                span.text(attribute::CORRELATION_ID, correlation_id);
                match &recorded.body {
                    Body::Server(server) => self.server(server, &secrets, span),
                    Body::Operation(execution) => {
                        self.operation(slot, execution, documents, span);
                        for error in &execution.errors {
                            self.error(error, head.end_unix_ns, &secrets, span);
                        }
                    }
                    Body::Resolver(resolver) => self.resolver(resolver, span),
                    Body::Batch(batch) => describe_batch(batch, span),
                    Body::Call(call) => {
                        let text = texts.remove(&slot).unwrap_or_default();
                        call::describe(call, &text, settings, span);
                    }
                    Body::App(app) => describe_app(app, span),
                }
                if matches!(recorded.body, Body::Operation(_)) || slot == 0 && !has_operation {
                    if *weight != 1.0 {
                        span.float(attribute::SAMPLE_WEIGHT, *weight);
                    }
                    if let lost @ 1.. = std::mem::take(&mut dropped) {
                        span.number(attribute::DROPPED_REQUESTS, lost);
                    }
                    if let calls @ 1.. = std::mem::take(&mut calls_outside) {
                        span.number(outside::ATTRIBUTE, calls);
                    }
                }
            });
        }
    }

    fn server(
        &self,
        server: &Server,
        secrets: &LazyCell<Secrets, impl FnOnce() -> Secrets>,
        span: &mut Span<'_>,
    ) {
        let Server { method, route, path, is_grpc, status } = server;
        if *is_grpc {
            return call::describe_grpc(SpanKind::Server, path.trim_start_matches('/'), span);
        }
        span.text("http.request.method", method.as_str());
        if let Some(status) = status {
            span.number("http.response.status_code", *status);
        }
        let settings = self.recording.settings();
        if settings.record_values {
            span.text("url.path", path);
        } else if route.is_none() {
            span.text("url.path", &secrets.mask_url(&url::mask(path, &settings.value_key).text));
        }
        match route {
            Some(route) => {
                span.text("http.route", route);
                span.name(SpanKind::Server, &[method.as_str(), " ", route]);
            }
            None => span.name(SpanKind::Server, &[method.as_str()]),
        }
    }

    fn operation(
        &self,
        slot: Slot,
        execution: &Execution,
        documents: &mut Documents,
        span: &mut Span<'_>,
    ) {
        let Execution { prelude, client_name, client_version, error_count, cancelled, .. } =
            execution;
        let document = documents.read(prelude);
        span.text(attribute::OPERATION_TYPE, document.kind);
        match &document.name {
            Some(name) => {
                span.text(attribute::OPERATION_NAME, name);
                span.name(SpanKind::Internal, &[document.kind, " ", name]);
            }
            None => span.name(SpanKind::Internal, &[document.kind]),
        }

        let numbers = [
            (attribute::DEPTH, prelude.depth.or(document.depth)),
            (attribute::COMPLEXITY, prelude.complexity.or(document.fields)),
            (attribute::PARSE_NS, prelude.parse_ns.map(|nanos| nanos as usize)),
            (attribute::VALIDATE_NS, prelude.validate_ns.map(|nanos| nanos as usize)),
            (attribute::ERROR_COUNT, Some(*error_count).filter(|count| *count > 0)),
        ];
        for (key, number) in numbers {
            number.inspect(|number| span.number(key, *number));
        }

        let text = match self.recording.settings().record_values {
            true => prelude.document.as_deref().filter(|_| document.masked.is_some()),
            false => document.masked.as_deref(),
        };
        let caller = &self.state.caller;
        let client_name = client_name.as_deref().or(caller.client_name.as_deref());
        let client_version = client_version.as_deref().or(caller.client_version.as_deref());
        let texts = [
            (attribute::DOCUMENT, text),
            ("graphql.variables", prelude.variables.as_deref()),
            (attribute::CLIENT_NAME, client_name),
            (attribute::CLIENT_VERSION, client_version),
        ];
        for (key, text) in texts {
            text.inspect(|text| span.text(key, text));
        }
        if *cancelled {
            span.flag(attribute::CANCELLED);
        }
        span.texts(attribute::FOLDED, self.folded(slot));
    }

    fn folded(&self, operation: Slot) -> impl Iterator<Item = Folded<'_>> {
        let paths = &self.state.paths;
        let path_fields =
            paths.path_fields.iter().map(|path_field| (&paths.paths[path_field.path], path_field));
        path_fields
            .filter(move |(path, path_field)| path.operation == operation && path_field.folded > 0)
            .map(|(path, it)| {
                Folded::new(&path.text, &it.field, it.folded, it.total_own_ns, it.max_own_ns)
            })
    }

    fn error(
        &self,
        error: &ResponseError,
        unix_ns: u64,
        secrets: &LazyCell<Secrets, impl FnOnce() -> Secrets>,
        span: &mut Span<'_>,
    ) {
        let message = match self.recording.settings().record_values {
            _ if error.message.is_empty() => None,
            true => Some(error.message.clone()),
            false => secrets.strike(&shape::error::mask(&error.message)),
        };
        let attributes = [
            (attribute::FIELD_PATH, Some(&*error.path).filter(|path| !path.is_empty())),
            (attribute::ERROR_CODE, error.code.as_deref()),
            (attribute::ERROR_MESSAGE, message.as_deref()),
        ];
        span.event(attribute::ERROR_EVENT, unix_ns, &attributes);
    }

    fn resolver(&self, resolver: &Resolver, span: &mut Span<'_>) {
        let path_field = &self.state.paths.path_fields[resolver.path_field];
        let (parent_type, name) = path_field.field.rsplit_once('.').unwrap_or_default();
        span.name(SpanKind::Internal, &[&path_field.field]);
        span.text(attribute::FIELD_PATH, self.state.path_of(resolver));
        span.text(attribute::FIELD_NAME, name);
        span.text(attribute::FIELD_PARENT_TYPE, parent_type);
        span.number(attribute::OWN_NS, resolver.own_ns.unwrap_or_default());
        if let Some(code) = resolver.code.or(path_field.code) {
            span.text(attribute::CODE_FILE, code.file);
            span.number(attribute::CODE_LINE, code.line);
            span.text(attribute::CODE_FUNCTION, code.function);
        }
    }
}

fn describe_batch(batch: &Batch, span: &mut Span<'_>) {
    span.name(SpanKind::Internal, &["load ", batch.loader]);
    span.text(attribute::LOADER_NAME, batch.loader);
    span.number(attribute::BATCH_SIZE, batch.size);
    for (trace_id, span_id) in &batch.links {
        span.link(*trace_id, *span_id);
    }
}

fn describe_app(app: &App, span: &mut Span<'_>) {
    span.name(SpanKind::Internal, &[app.name]);
    for (key, text) in &app.fields {
        span.text(key, text);
    }
    if let Some((file, line)) = app.place {
        span.text(attribute::CODE_FILE, file);
        span.number(attribute::CODE_LINE, line);
    }
}
