//! Analysis without a store, for `analyze` and `check`.

use std::collections::BTreeMap;

use fieldscope_analysis::settings::Settings;
use fieldscope_analysis::span::{Span, Text};
use fieldscope_analysis::{self as analysis, Finding, FindingSums, Problem};
use fieldscope_decode::check::check;
use fieldscope_decode::mask::Masker;
use fieldscope_proto::outside;
use fieldscope_proto::shape::ValueKey;
use fieldscope_proto::wording::exactly;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use serde::Serialize;

/// What `analyze --format json` prints.
#[derive(Serialize)]
pub struct Report {
    pub spans: usize,
    pub traces: usize,
    pub requests: usize,
    pub findings: Vec<Finding>,
    pub hints: Vec<Finding>,
    pub problems: Vec<Problem>,
    pub operations: Vec<Operation>,
    /// Calls that an agent saw but could place in no request, and that were therefore not judged.
    pub calls_outside_resolvers: u64,
    #[serde(skip)]
    has_calls: bool,
}

impl Report {
    /// Its findings, the costliest first.
    pub fn findings_of<'a>(&'a self, problem: &'a Problem) -> impl Iterator<Item = &'a Finding> {
        self.findings.iter().filter(|finding| finding.problem_id.as_ref() == Some(&problem.id))
    }

    /// Without this, missing instrumentation would read as a clean bill of health.
    pub fn warn_if_blind(&self) {
        if self.calls_outside_resolvers > 0 {
            eprintln!(
                "warning: the agent saw {} outside any resolver, where no N+1 can be found. {}",
                exactly(self.calls_outside_resolvers as usize, "call"),
                outside::REMEDY
            );
        } else if !self.has_calls {
            eprintln!(
                "warning: these traces hold no call to a database, cache or service, so no N+1 can be found. Are those clients instrumented? The Rust agent also needs sqlx's statement log, so remove any `sqlx_logging(false)`."
            );
        }
    }
}

#[derive(Serialize)]
pub struct Operation {
    pub service: Text,
    pub operation: Text,
    pub requests: usize,
    pub p95_ms: f64,
}

/// Holds masked spans until the input ends, since any later span may belong to any trace.
pub struct Offline {
    settings: Settings,
    masker: Masker,
    spans: Vec<Span>,
}

impl Offline {
    pub fn new(settings: Settings) -> Self {
        Self {
            masker: Masker::new(ValueKey::random()).with_privacy(settings.privacy),
            settings,
            spans: Vec::new(),
        }
    }

    /// Returns a complaint for each kind of invalid span.
    pub fn add(&mut self, request: ExportTraceServiceRequest) -> Vec<String> {
        let mut checked = check(request);
        checked.spans.iter_mut().for_each(|span| self.masker.mask(span));
        self.spans.append(&mut checked.spans);
        let complaint = |(cause, count)| {
            format!("skipped {count} {}: {cause}", if count == 1 { "span" } else { "spans" })
        };
        checked.rejected.into_iter().map(complaint).collect()
    }

    pub fn masker(&self) -> &Masker {
        &self.masker
    }

    pub fn add_masked(&mut self, mut spans: Vec<Span>) {
        self.spans.append(&mut spans);
    }

    pub fn into_parts(self) -> (Vec<Span>, Settings) {
        (self.spans, self.settings)
    }

    pub fn finish(mut self) -> Report {
        // Stable, so that of two spans with one id the first stays, as in the store.
        self.spans.sort_by_key(|span| (span.trace_id, span.span_id));
        self.spans.dedup_by_key(|span| (span.trace_id, span.span_id));
        let (mut sums, mut traces, mut requests) = (FindingSums::default(), 0, 0);
        let mut durations: BTreeMap<_, Vec<i64>> = BTreeMap::new();
        let (mut has_calls, mut calls_outside_resolvers) = (false, 0u64);
        for trace in self.spans.chunk_by(|a, b| a.trace_id == b.trace_id) {
            traces += 1;
            for request in analysis::analyze(trace, &self.settings) {
                requests += 1;
                has_calls |= !request.calls.is_empty();
                calls_outside_resolvers =
                    calls_outside_resolvers.saturating_add(request.calls_outside_resolvers);
                durations
                    .entry((request.service.clone(), request.operation.clone()))
                    .or_default()
                    .push(request.duration_ns);
                sums.add(request);
            }
        }
        let (problems, findings) = sums.finish_with_problems(&self.settings);
        let (hints, findings) =
            findings.into_iter().partition(|finding| finding.key.kind.is_hint());
        let operation = |((service, operation), mut durations): (_, Vec<i64>)| {
            durations.sort_unstable();
            let p95_ms = durations[(durations.len() * 95).div_ceil(100) - 1] as f64 / 1e6;
            Operation { service, operation, requests: durations.len(), p95_ms }
        };
        Report {
            spans: self.spans.len(),
            traces,
            requests,
            problems,
            findings,
            hints,
            operations: durations.into_iter().map(operation).collect(),
            calls_outside_resolvers,
            has_calls,
        }
    }
}
