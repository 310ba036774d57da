//! Turns analysed requests into what a backend writes.

use std::collections::hash_map::Entry;

use fieldscope_analysis::span::{Span, Text, TraceId};
use fieldscope_analysis::{Call, Evidence, FindingKey, Occurrence, ProblemOccurrence, Request};
use fieldscope_proto::outside;
use foldhash::HashMap;
use parking_lot::Mutex;
use smol_str::format_smolstr;
use xxhash_rust::xxh3::xxh3_64;

use super::label_limits::{LabelLimits, OTHER};
use super::labels::{Interned, Origin, Subject};
use super::rollup::{Count, minute};
use super::rows::{CallRow, OccurrenceRow, RequestRow, ResolverRow, count};

/// A trace that waits for analysis.
pub struct Due {
    pub id: TraceId,
    pub revision: Revision,
    /// The sum of the ids of its spans' templates, which is the same for traces that are alike.
    pub likeness: i64,
    /// Produces the spans, so that only those being analysed take their full size.
    pub spans: Box<dyn Fn() -> Vec<Span> + Send + Sync>,
    /// What its last analysis stored.
    pub earlier: Vec<RequestRow>,
}

/// Which of a trace's spans were handed out for analysis.
///
/// It comes back with the results. A trace only ever grows, so the backend can tell from it whether
/// they still hold, or a span that arrived in the meantime has outdated them.
#[derive(Clone, Copy, Debug)]
pub struct Revision {
    pub spans: usize,
    pub last_arrival_ns: i64,
}

/// What one round of analysis adds to the store.
#[derive(Default)]
pub struct Results {
    /// Each trace, with the [`Due::revision`] that was analysed.
    pub traces: Vec<(TraceId, Revision)>,
    pub requests: Vec<RequestRow>,
    /// The requests that these replace, whose shares of the roll-ups are taken back.
    pub replaced: Vec<RequestRow>,
    pub counts: Vec<Count>,
    pub findings: Vec<SeenFinding>,
    /// Operation documents by id, whether or not the store has them already.
    pub documents: Vec<(Text, Text)>,
}

impl Results {
    pub fn merge(&mut self, other: Self) {
        self.traces.extend(other.traces);
        self.requests.extend(other.requests);
        self.replaced.extend(other.replaced);
        self.counts.extend(other.counts);
        self.findings.extend(other.findings);
        self.documents.extend(other.documents);
    }
}

/// A finding as one round saw it, with the evidence of the request that would gain the most.
/// The stored tables call these `sightings`.
pub struct SeenFinding {
    pub id: Text,
    pub key: FindingKey,
    pub evidence: Evidence,
    pub trace_id: TraceId,
    pub first_ns: i64,
    pub last_ns: i64,
}

pub struct ResultsBuilder<'a> {
    limits: &'a Mutex<LabelLimits>,
    results: Results,
    origins: HashMap<Origin, Interned<Origin>>,
    /// By service, since each has limits of its own.
    subjects: HashMap<(Option<Text>, Subject), Interned<Subject>>,
    document_ids: HashMap<Text, Text>,
    findings: HashMap<u64, (Interned<Subject>, SeenFinding)>,
    problems: HashMap<Text, Interned<Subject>>,
}

impl<'a> ResultsBuilder<'a> {
    pub fn new(limits: &'a Mutex<LabelLimits>) -> Self {
        Self {
            limits,
            results: Results::default(),
            origins: HashMap::default(),
            subjects: HashMap::default(),
            document_ids: HashMap::default(),
            findings: HashMap::default(),
            problems: HashMap::default(),
        }
    }

    /// Puts `requests` in the place of what the trace held before.
    pub fn replace(&mut self, trace: &Due, requests: Vec<Request>) {
        self.results.traces.push((trace.id, trace.revision));
        self.results.replaced.extend(trace.earlier.iter().cloned());
        for request in requests {
            let (arrived_ns, unplaced) =
                (trace.revision.last_arrival_ns, request.calls_outside_resolvers);
            let row = self.row(request, arrived_ns);
            // A counter is never taken back, so a request that is analysed again adds nothing.
            if unplaced > 0 && !trace.earlier.iter().any(|earlier| earlier.id == row.id) {
                self.count(arrived_ns, outside::COUNTER, row.origin.service.as_deref(), unplaced);
            }
            self.results.requests.push(row);
        }
    }

    /// Adds to one of the collector's own counters.
    pub fn count(&mut self, at_ns: i64, name: &str, cause: Option<&str>, amount: u64) {
        let subject =
            Subject { name: Some(name.into()), code: cause.map(Text::from), ..Subject::default() };
        let (minute, subject) = (minute(at_ns), Interned::new(subject));
        self.results.counts.push(Count { minute, subject, amount: amount as f64 });
    }

    pub fn finish(self) -> Results {
        Results {
            findings: self.findings.into_values().map(|(_, finding)| finding).collect(),
            ..self.results
        }
    }

    fn row(&mut self, mut request: Request, arrived_ns: i64) -> RequestRow {
        let origin = self.origin(&request);
        let (mut resolvers, mut error_codes) = (Vec::new(), Vec::new());
        for resolver in &request.resolvers {
            let (path, field) = (resolver.path.clone(), resolver.field.clone());
            let subject = Subject { path, field, ..Subject::default() };
            for (code, errors) in &resolver.error_codes {
                let subject = Subject { code: Some(code.clone()), ..subject.clone() };
                error_codes.push((self.subject(&origin, subject), i64::from(*errors)));
            }
            resolvers.push(ResolverRow::new(self.subject(&origin, subject), resolver));
        }
        let calls = std::mem::take(&mut request.calls).into_iter();
        let calls = calls.map(|call| self.call(&origin, call)).collect();
        let occurrences = self.occurrences(&origin, &mut request, arrived_ns);
        RequestRow {
            id: request.id,
            trace_id: request.trace_id,
            span_id: request.span_id,
            origin,
            start_ns: request.start_ns,
            duration_ns: request.duration_ns,
            parse_ns: request.parse_ns,
            validate_ns: request.validate_ns,
            errors: request.errors.into(),
            // Multiples of 1/256 add and subtract without rounding, so retractions leave exactly 0.
            weight: (request.weight * 256.0).round().max(1.0) / 256.0,
            dropped: count(request.dropped_requests),
            resolvers,
            error_codes,
            calls,
            occurrences,
            correlation_id: request.correlation_id,
        }
    }

    fn origin(&mut self, request: &Request) -> Interned<Origin> {
        let document_id = request.document.as_ref().map(|document| {
            let id = self.document_ids.entry(document.clone());
            id.or_insert_with(|| format_smolstr!("{:016x}", xxh3_64(document.as_bytes()))).clone()
        });
        let caller = request.caused_by.as_ref();
        let origin = Origin {
            environment: request.environment.clone(),
            service: Some(request.service.clone()),
            version: request.version.clone(),
            region: request.region.clone(),
            operation: Some(request.operation.clone()),
            operation_type: request.operation_type.clone(),
            client: request.client.clone(),
            client_version: request.client_version.clone(),
            dialect: Some(Text::new_static(request.dialect)),
            document_id,
            caller_service: caller.map(|caller| caller.service.clone()),
            caller_operation: caller.map(|caller| caller.operation.clone()),
        };
        let admitted = self.origins.entry(origin).or_insert_with_key(|origin| {
            let origin = self.limits.lock().origin(origin.clone());
            self.results.documents.extend(origin.document_id.clone().zip(request.document.clone()));
            Interned::new(origin)
        });
        admitted.clone()
    }

    fn subject(&mut self, origin: &Origin, subject: Subject) -> Interned<Subject> {
        let admit = |(service, subject): &(_, Subject)| {
            Interned::new(self.limits.lock().subject(service, subject.clone()))
        };
        self.subjects.entry((origin.service.clone(), subject)).or_insert_with_key(admit).clone()
    }

    fn call(&mut self, origin: &Origin, call: Call) -> CallRow {
        let subject = self.subject(
            origin,
            Subject {
                path: call.path,
                field: call.field,
                system: Some(call.system),
                target: call.target,
                shape: Some(call.shape),
                to_service: call.to_service,
                to_region: call.to_region,
                ..Subject::default()
            },
        );
        let Call { span_id, start_ns, duration_ns, failed, count, .. } = call;
        CallRow { subject, span_id, start_ns, duration_ns, failed, count: count.into() }
    }

    /// The request's findings, and then its problems, which are counted as findings are.
    fn occurrences(
        &mut self,
        origin: &Origin,
        request: &mut Request,
        arrived_ns: i64,
    ) -> Vec<OccurrenceRow> {
        let Request { occurrences, problems, trace_id, start_ns, .. } = request;
        // A clock that runs ahead must not keep a finding open until its time has come.
        let seen_ns = arrived_ns.min(*start_ns);
        let is_folded = refile(occurrences, origin);
        let (mut rows, mut problem_ids) = (Vec::new(), Vec::new());
        let mut is_incomplete = false;
        for seen in std::mem::take(occurrences) {
            if is_folded {
                problem_ids.extend(seen.key.problem_id(&seen.evidence));
            }
            let row = self.occurrence(origin, seen, *trace_id, seen_ns);
            is_incomplete |= row.is_none();
            rows.extend(row);
        }
        if is_incomplete {
            // This says that the request proves no finding gone.
            rows.push(OccurrenceRow { subject: named(OTHER), calls: 0, saving_ns: 0 });
            return rows;
        }
        for ProblemOccurrence { id, calls, saving_ns } in std::mem::take(problems) {
            // A problem whose id was made from a folded label has no finding any more.
            if !is_folded || problem_ids.contains(&id) {
                let subject = self.problems.entry(id).or_insert_with_key(|id| named(id.clone()));
                rows.push(OccurrenceRow {
                    subject: subject.clone(),
                    calls: count(calls),
                    saving_ns,
                });
            }
        }
        rows
    }

    /// `None` if the service has too many findings to take this one.
    fn occurrence(
        &mut self,
        origin: &Origin,
        seen: Occurrence,
        trace_id: TraceId,
        seen_ns: i64,
    ) -> Option<OccurrenceRow> {
        let Occurrence { id, key, evidence, calls, saving_ns, .. } = seen;
        let subject = match self.findings.entry(id) {
            Entry::Occupied(known) => {
                let (subject, finding) = known.into_mut();
                finding.first_ns = finding.first_ns.min(seen_ns);
                finding.last_ns = finding.last_ns.max(seen_ns);
                if evidence.saving_ms > finding.evidence.saving_ms {
                    (finding.key, finding.evidence, finding.trace_id) = (key, evidence, trace_id);
                }
                subject.clone()
            }
            Entry::Vacant(_) if !self.limits.lock().admit_finding(&origin.service, id) => {
                return None;
            }
            Entry::Vacant(new) => {
                let (id, first_ns, last_ns) = (FindingKey::id_text(id), seen_ns, seen_ns);
                let subject = named(id.clone());
                let finding = SeenFinding { id, key, evidence, trace_id, first_ns, last_ns };
                new.insert((subject, finding)).0.clone()
            }
        };
        Some(OccurrenceRow { subject, calls: count(calls), saving_ns })
    }
}

fn named(name: Text) -> Interned<Subject> {
    Interned::new(Subject { name: Some(name), ..Subject::default() })
}

/// Files findings under the labels that their request was admitted with, so that a flood of names
/// gives one finding and not one for each name. Returns whether any label was folded.
fn refile(occurrences: &mut [Occurrence], origin: &Origin) -> bool {
    let mut is_folded = false;
    for Occurrence { id, key, evidence, .. } in occurrences {
        let admitted = (&origin.environment, origin.service.as_ref(), origin.operation.as_ref());
        if admitted != (&key.environment, Some(&key.service), Some(&key.operation)) {
            key.environment.clone_from(&origin.environment);
            key.service = origin.service.clone().unwrap_or_default();
            key.operation = origin.operation.clone().unwrap_or_default();
            evidence.former_ids.clear();
            (*id, is_folded) = (key.id(), true);
        }
    }
    is_folded
}
