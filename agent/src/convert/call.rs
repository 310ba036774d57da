//! A call's name and attributes, without its values.

use std::cell::LazyCell;
use std::collections::HashMap;

use fieldscope_proto::attribute;
use fieldscope_proto::shape::url::Parts;
use fieldscope_proto::shape::{json, redis, sql, url};
use opentelemetry_proto::tonic::trace::v1::span::SpanKind;

use super::otlp::Span;
use super::private::{Secrets, mask_varying};
use crate::record::{Body, Call, Payload, Slot, State, What, random};
use crate::settings::Settings;

/// What may leave the process of a statement or URL.
#[derive(Default)]
pub(super) struct Text {
    text: String,
    keys: u32,
    values: Option<u32>,
}

/// The text of every call in the recording, by slot.
pub(super) fn texts(
    state: &State,
    settings: &Settings,
    secrets: &LazyCell<Secrets, impl FnOnce() -> Secrets>,
) -> HashMap<Slot, Text> {
    let mut texts = Vec::new();
    for (slot, span) in state.spans.iter().enumerate() {
        if let Body::Call(call) = &span.body {
            texts.push((slot, call, text(&call.what, settings, secrets)));
        }
    }
    if !settings.record_values {
        let mut by_field = HashMap::<_, Vec<_>>::new();
        for (slot, call, Text { text, .. }) in &mut texts {
            if let What::Http { template: None, .. } = call.what
                && let Some((execution, path_field)) = resolver_above(state, *slot)
            {
                by_field.entry(path_field).or_default().push((execution, text));
            }
        }
        by_field.values_mut().for_each(|urls| mask_varying(urls));
    }
    texts.into_iter().map(|(slot, _, text)| (slot, text)).collect()
}

fn resolver_above(state: &State, mut slot: Slot) -> Option<(Slot, usize)> {
    while slot > 0 {
        slot = state.spans[slot].parent;
        if let Body::Resolver(resolver) = &state.spans[slot].body {
            return Some((slot, resolver.path_field));
        }
    }
    None
}

fn text(
    what: &What,
    settings: &Settings,
    secrets: &LazyCell<Secrets, impl FnOnce() -> Secrets>,
) -> Text {
    let key = &settings.value_key;
    let (raw, masked) = match what {
        What::Sql { system, text } => (text, sql::mask(text, system, key)),
        What::Redis { text } => (text, redis::mask(text, key)),
        What::Http { url, .. } => (url, url::mask(url, key)),
        What::Grpc { .. } | What::Other { .. } => return Text::default(),
    };
    let (mut keys, mut values) = (masked.keys, masked.values);
    match what {
        What::Http { body: Payload::Text(body), .. } => {
            keys = keys.max(json::mask(body, key).keys);
            values = Some(key.hash([raw, body]));
        }
        // Two bodies that were not seen must not pass for the same.
        What::Http { body: Payload::Unseen, .. } => values = Some(random(|it| it.u32(..))),
        _ => {}
    }
    let text = match what {
        What::Http { .. } if settings.record_values => {
            let Parts { path, query, .. } = Parts::of(raw);
            [origin(raw).as_str(), path, if query.is_empty() { "" } else { "?" }, query].concat()
        }
        _ if settings.record_values => raw.clone(),
        What::Http { template: Some(template), .. } => origin(raw) + template,
        What::Http { .. } => secrets.mask_url(&masked.text),
        What::Redis { .. } => {
            let (command, rest) = masked.text.split_once(' ').unwrap_or((&masked.text, ""));
            format!("{command} {}", secrets.strike(rest).as_deref().unwrap_or("?")).trim().into()
        }
        // Outside PostgreSQL, double quotes may hold a string as well as a name.
        What::Sql { system, .. } if *system != "postgresql" && masked.text.contains('"') => {
            secrets.strike_quoted(&masked.text)
        }
        _ => masked.text,
    };
    Text { text, keys, values }
}

/// The scheme, host and port, without credentials.
fn origin(url: &str) -> String {
    match Parts::of(url) {
        Parts { scheme: "", .. } => String::new(),
        Parts { scheme, authority, .. } => format!("{scheme}://{authority}"),
    }
}

/// Writes the call's name and attributes.
pub(super) fn describe(
    call: &Call,
    Text { text, keys, values }: &Text,
    settings: &Settings,
    span: &mut Span<'_>,
) {
    match &call.what {
        What::Sql { system, .. } => describe_query(system, text, span),
        What::Redis { .. } => describe_query("redis", text, span),
        What::Http { method, template, .. } => {
            span.text("http.request.method", method.as_str());
            span.text("url.full", text);
            call.status.inspect(|status| span.number("http.response.status_code", *status));
            match template {
                Some(template) => {
                    span.text("url.template", template);
                    span.name(SpanKind::Client, &[method.as_str(), " ", template]);
                }
                None => span.name(SpanKind::Client, &[method.as_str()]),
            }
        }
        What::Grpc { method } => {
            describe_grpc(SpanKind::Client, method, span);
            call.status.inspect(|status| span.number("rpc.grpc.status_code", *status));
        }
        What::Other { system, name } => {
            span.text(attribute::CALL_SYSTEM, system);
            span.name(SpanKind::Client, &[name]);
        }
    }
    let target = &call.target;
    if !target.host.is_empty() {
        span.text("server.address", &target.host);
    }
    if let Some(port) = target.port {
        span.number("server.port", port);
    }
    if !target.database.is_empty() {
        span.text("db.namespace", &target.database);
    }
    if let Some(region) = call.region.as_deref().or_else(|| settings.peer_region(target)) {
        span.text(attribute::PEER_REGION, region);
    }
    if let keys @ 2.. = call.keys.unwrap_or(*keys) {
        span.number(attribute::CALL_KEYS, keys);
    }
    if let Some(values) = values {
        span.number(attribute::CALL_VALUES, *values);
    }
    if call.repeats > 0 {
        span.number(attribute::CALL_REPEATS, call.repeats);
    }
    if let Some(location) = call.location {
        span.text(attribute::CODE_FILE, location.file());
        span.number(attribute::CODE_LINE, location.line());
    }
}

fn describe_query(system: &str, text: &str, span: &mut Span<'_>) {
    let verb = text.split(|c: char| !c.is_ascii_alphabetic()).next().unwrap_or_default();
    let verb = verb.to_ascii_uppercase();
    span.name(SpanKind::Client, &[if verb.is_empty() { system } else { &verb }]);
    span.text("db.system.name", system);
    span.text("db.query.text", text);
}

/// `full_name` is `package.Service/Method`.
pub(super) fn describe_grpc(kind: SpanKind, full_name: &str, span: &mut Span<'_>) {
    let (service, method) = full_name.split_once('/').unwrap_or(("", full_name));
    span.name(kind, &[full_name]);
    span.text("rpc.system", "grpc");
    span.text("rpc.service", service);
    span.text("rpc.method", method);
}
