//! The part of a recording that changes, and the span budget.

use std::collections::HashMap;
use std::sync::Arc;

use super::frame::{Activity, Frame, SpanClaim};
use super::inputs::Inputs;
use super::link::is_carrying;
use super::paths::Paths;
use super::random::random;
use super::span::{Body, Execution, Resolver, Slot, Span};
use super::tally;
use super::waits::Waits;
use crate::caller::Caller;
use crate::settings::Settings;

/// Statements, URLs and documents past this use up the budget as too many spans do.
const MAX_TEXT_BYTES: usize = 4 << 20;

#[derive(Debug, Default)]
pub(crate) struct State {
    pub trace_id: u128,
    pub caller: Caller,
    pub spans: Vec<Span>,
    pub paths: Paths,
    /// The paths of the resolvers that have spans, with their list indices, one after another.
    pub resolver_paths: String,
    pub inputs: Inputs,
    /// Heap memory that the spans hold.
    pub text_bytes: usize,
    /// Past the budget, the span that counts each kind of call.
    pub kinds: HashMap<u64, Slot>,
    /// One entry for each loader that the request is waiting for.
    pub waits: Vec<Waits>,
    /// Calls outside any resolver that this request reports, whichever request caused them.
    pub calls_outside: u64,
    /// When the root span ended.
    pub ended: Option<u64>,
}

impl State {
    pub fn set_caller(&mut self, caller: Caller) {
        self.trace_id =
            caller.parent.map_or_else(|| random(|it| it.u128(1..)), |parent| parent.trace_id);
        self.caller = caller;
    }

    /// The caller's, else the trace id.
    pub fn correlation_id(&mut self) -> Arc<str> {
        let generate = || format!("{:032x}", self.trace_id).into();
        self.caller.correlation_id.get_or_insert_with(generate).clone()
    }

    pub fn bytes(&self) -> usize {
        self.spans.capacity() * size_of::<Span>()
            + self.text_bytes
            + self.paths.bytes
            + self.inputs.text.capacity()
    }

    pub fn has_room(&self, settings: &Settings) -> bool {
        self.ended.is_none()
            && self.spans.len() < settings.max_spans
            && self.text_bytes < MAX_TEXT_BYTES
    }

    pub fn push(&mut self, parent: Slot, start: u64, body: Body) -> Slot {
        self.text_bytes += body.bytes();
        self.spans.push(Span { parent, start, end: None, failed: false, body });
        self.spans.len() - 1
    }

    pub fn end(&mut self, slot: Slot, now: u64) {
        if let Some(span) = self.spans.get_mut(slot) {
            span.end = Some(now);
        }
    }

    pub fn execution(&mut self, slot: Slot) -> Option<&mut Execution> {
        match &mut self.spans.get_mut(slot)?.body {
            Body::Operation(execution) => Some(execution),
            _ => None,
        }
    }

    pub fn resolver(&mut self, slot: Slot) -> Option<&mut Resolver> {
        match &mut self.spans.get_mut(slot)?.body {
            Body::Resolver(resolver) => Some(resolver),
            _ => None,
        }
    }

    /// A resolver that was cancelled in its first poll has only its path without list indices.
    pub fn path_of(&self, resolver: &Resolver) -> &str {
        match &self.resolver_paths[resolver.path.clone()] {
            "" => &self.paths.paths[self.paths.path_fields[resolver.path_field].path].text,
            path => path,
        }
    }

    /// Gives the running resolver a span, since it has proved not to be trivial.
    pub fn claim_span(&mut self, frame: &mut Frame, settings: &Settings) {
        self.claim_span_tentatively(frame, settings);
        if frame.claim == SpanClaim::Tentative {
            frame.claim = SpanClaim::Own;
            if is_carrying() {
                tally::forget(frame.path_field);
            }
            if let Some(path_field) = self.paths.path_fields.get_mut(frame.path_field) {
                path_field.last_span = Some(frame.span);
            }
        }
    }

    /// Gives the running resolver a span, if it has none, that is taken back if it proves trivial.
    pub fn claim_span_tentatively(&mut self, frame: &mut Frame, settings: &Settings) {
        if frame.claim != SpanClaim::None || self.ended.is_some() {
            return;
        }
        let Some(path_field) = self.paths.path_fields.get(frame.path_field) else { return };
        // Each field gets its first span whatever the budget says, for its calls to stand under.
        (frame.claim, frame.span) = match path_field.last_span {
            Some(other) if !self.has_room(settings) => (SpanClaim::Borrowed, other),
            _ => {
                let resolver = Resolver {
                    path_field: frame.path_field,
                    path: 0..0,
                    own_ns: None,
                    code: None,
                    began_uncarried: false,
                    loads: 0,
                };
                (SpanClaim::Tentative, self.push(frame.span, frame.start, Body::Resolver(resolver)))
            }
        };
    }

    /// Whether nothing names a resolver's span. A child comes after its parent, so the last has none.
    fn is_unused(&mut self, slot: Slot) -> bool {
        slot + 1 == self.spans.len() && self.resolver(slot).is_some_and(|it| it.loads == 0)
    }

    /// Notes that the resolver has returned, and settles whether it is a span or a count.
    pub fn end_own_time(&mut self, frame: &mut Frame, now: u64, settings: &Settings) {
        let own_ns = now.saturating_sub(frame.start);
        if frame.activity == Activity::Resolving {
            frame.activity = Activity::Resolved;
        }
        let is_trivial = own_ns < settings.min_resolver_ns && frame.activity != Activity::Entities;
        if is_trivial && frame.claim == SpanClaim::Tentative && self.is_unused(frame.span) {
            frame.span = self.spans.pop().map_or(0, |span| span.parent);
            frame.claim = SpanClaim::None;
        } else if !is_trivial || frame.claim == SpanClaim::Tentative {
            self.claim_span(frame, settings);
        }
        if frame.claim == SpanClaim::Own {
            if let Some(resolver) = self.resolver(frame.span) {
                resolver.own_ns = Some(own_ns);
            }
        } else if let Some(path_field) = self.paths.path_fields.get_mut(frame.path_field) {
            frame.activity = Activity::Resolved;
            path_field.fold(1, own_ns, own_ns);
        }
    }
}
