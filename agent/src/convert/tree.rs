//! Puts a recording's spans into their final tree.

use std::collections::HashMap;

use crate::record::{Body, Resolver, Slot, Span, State};

pub(super) fn settle(state: &mut State) {
    close(state);
    promote_described_calls(&mut state.spans);
    nest_resolvers(state);
    adopt_strays(&mut state.spans);
    cover_children(&mut state.spans);
    mark_failed_resolvers(state);
}

fn resolvers(spans: &[Span]) -> impl Iterator<Item = (Slot, &Span, &Resolver)> {
    spans.iter().enumerate().filter_map(|(slot, span)| match &span.body {
        Body::Resolver(resolver) => Some((slot, span, resolver)),
        _ => None,
    })
}

fn operation_of(state: &State, resolver: &Resolver) -> Slot {
    state.paths.paths[state.paths.path_fields[resolver.path_field].path].operation
}

/// Whatever was still running ends with the request.
fn close(state: &mut State) {
    let ended = state.ended.unwrap_or_default();
    for span in &mut state.spans {
        span.start = span.start.min(ended);
        let end = span.end.unwrap_or(ended).clamp(span.start, ended);
        match &mut span.body {
            Body::Operation(execution) => execution.cancelled |= span.end.is_none(),
            Body::Resolver(resolver) => {
                resolver.own_ns = Some(resolver.own_ns.unwrap_or(u64::MAX).min(end - span.start));
            }
            _ => {}
        }
        span.end = Some(end);
    }
}

fn promote_described_calls(spans: &mut [Span]) {
    for span in spans {
        if let Body::App(app) = &mut span.body
            && let Some(call) = app.call.take().filter(|_| !app.has_calls)
        {
            span.body = Body::Call(call);
        }
    }
}

/// A resolver that reports itself has returned before its children start, so only their paths show
/// whose children they are.
fn nest_resolvers(state: &mut State) {
    let is_loose = |span: &Span, resolver: &Resolver| {
        state.path_of(resolver).contains('.') && span.parent == operation_of(state, resolver)
    };
    if !resolvers(&state.spans).any(|(_, span, resolver)| is_loose(span, resolver)) {
        return;
    }
    // The executions of one path are neighbours here, in the order in which they returned.
    let mut by_path = Vec::from_iter(resolvers(&state.spans).map(|(slot, span, resolver)| {
        let returned = span.start + resolver.own_ns.unwrap_or_default();
        ((operation_of(state, resolver), state.path_of(resolver)), returned, slot)
    }));
    by_path.sort_unstable();
    let executions_of = |key| {
        let rest = &by_path[by_path.partition_point(|(other, ..)| *other < key)..];
        let count = rest.partition_point(|(other, ..)| *other == key);
        (count > 0).then(|| &rest[..count])
    };

    let moves: Vec<(Slot, Slot)> = resolvers(&state.spans)
        .filter(|(_, span, resolver)| is_loose(span, resolver))
        .filter_map(|(slot, span, resolver)| {
            let path = state.path_of(resolver);
            let executions = path
                .rmatch_indices('.')
                .find_map(|(dot, _)| executions_of((span.parent, &path[..dot])))?;
            // Where paths have no indices, the parent is the one that returned last before it.
            let earlier = executions.partition_point(|(_, returned, _)| *returned <= span.start);
            let (_, _, parent) = executions[earlier.saturating_sub(1)];
            (parent < slot).then_some((slot, parent))
        })
        .collect();
    for (slot, parent) in moves {
        state.spans[slot].parent = parent;
    }
}

/// Gives a stray query to the resolver that ran without a carrier then, if there is only one.
fn adopt_strays(spans: &mut [Span]) {
    if !spans.iter().any(|span| matches!(&span.body, Body::Call(call) if call.is_stray)) {
        return;
    }
    let uncarried: Vec<_> = resolvers(spans)
        .filter(|(_, _, resolver)| resolver.began_uncarried)
        .map(|(slot, span, resolver)| {
            (slot, span.start..=span.start + resolver.own_ns.unwrap_or(0))
        })
        .collect();
    for span in spans {
        if matches!(&span.body, Body::Call(call) if call.is_stray) {
            let mut running = uncarried.iter().filter(|(_, own)| own.contains(&span.start));
            if let (Some((slot, _)), None) = (running.next(), running.next()) {
                span.parent = *slot;
            }
        }
    }
}

fn cover_children(spans: &mut [Span]) {
    for slot in (1..spans.len()).rev() {
        let Span { parent, end, .. } = spans[slot];
        if let (Body::Resolver(_), Body::Resolver(_)) = (&spans[slot].body, &spans[parent].body) {
            spans[parent].end = spans[parent].end.max(end);
        }
    }
}

/// Engines differ in what a hook sees of an error; the response's list is always whole.
fn mark_failed_resolvers(state: &mut State) {
    let mut failed: HashMap<(Slot, &str), Vec<Slot>> = HashMap::new();
    for (slot, span) in state.spans.iter().enumerate() {
        if let Body::Operation(execution) = &span.body {
            failed.extend(execution.errors.iter().map(|error| ((slot, &*error.path), Vec::new())));
        }
    }
    if failed.is_empty() {
        return;
    }
    for (slot, _, resolver) in resolvers(&state.spans) {
        let key = (operation_of(state, resolver), state.path_of(resolver));
        if let Some(slots) = failed.get_mut(&key) {
            slots.push(slot);
        }
    }
    // A path without indices does not say which of several executions failed.
    let certain: Vec<Slot> =
        failed.into_values().filter(|slots| slots.len() == 1).flatten().collect();
    for slot in certain {
        state.spans[slot].failed = true;
    }
}
