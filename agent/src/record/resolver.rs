//! Timing one execution of one field. This is the hot path.
//!
//! A trivial field costs two clock reads and a hash, and ends as a count. A resolver earns a
//! span by behaviour: it waits, causes a call or another span, or computes for long.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::code::Code;
use super::field_key::FieldKey;
use super::frame::{Activity, Frame, SpanClaim};
use super::link::{Carrier, is_carrying};
use super::paths::{PathFieldId, Paths};
use super::recording::Recording;
use super::tally;
use super::thread::{current_frame, in_frame, in_recording, set_frame, with_recording};

/// How an engine describes a field.
pub(crate) trait Locate {
    /// Its path and field, or `None` to leave it untimed. `outer` is the frame that it is first polled in.
    fn path_field(&self, paths: &mut Paths, outer: &Frame) -> Option<PathFieldId>;

    /// Adds to `key` what `path_field` goes by, apart from `outer`'s path.
    fn identify(&self, outer: &Frame, key: FieldKey) -> FieldKey;

    /// Appends the dotted response path, with list indices where they are known.
    fn write_path(&self, out: &mut String);

    /// Where its resolver is written.
    fn code(&self) -> Option<&'static Code> {
        None
    }

    fn activity(&self) -> Activity {
        Activity::Resolving
    }
}

pin_project_lite::pin_project! {
    pub(crate) struct Resolving<L, F> {
        #[pin]
        future: F,
        field: L,
        stage: Stage,
    }
}

enum Stage {
    Unpolled,
    Untimed,
    Suspended(Box<Suspended>),
}

/// A field that has outlived its first poll. Dropping it ends it, so cancellation does too.
struct Suspended {
    recording: Arc<Recording>,
    frame: Frame,
    carrier: Carrier,
}

impl<L, F> Resolving<L, F> {
    #[inline]
    pub fn new(field: L, future: F) -> Self {
        Self { future, field, stage: Stage::Unpolled }
    }

    #[inline]
    pub fn untimed(field: L, future: F) -> Self {
        Self { future, field, stage: Stage::Untimed }
    }
}

impl<L: Locate, F: Future> Future for Resolving<L, F> {
    type Output = F::Output;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        match this.stage {
            Stage::Unpolled => {
                let mut frame = Frame::IDLE;
                with_recording(|recording| begin(recording, this.field, &mut frame));
                if frame.activity == Activity::Idle {
                    *this.stage = Stage::Untimed;
                    return this.future.poll(cx);
                }
                if frame.claim == SpanClaim::None {
                    let poll = in_frame(&mut frame, || this.future.poll(cx));
                    match poll {
                        Poll::Pending => *this.stage = suspend(frame, None, this.field),
                        Poll::Ready(_) => end_first_poll(&mut frame, this.field),
                    }
                    return poll;
                }
                let mut carrier = Carrier::default();
                let poll = in_frame(&mut frame, || carrier.run(|| this.future.poll(cx)));
                match poll {
                    Poll::Pending => *this.stage = suspend(frame, Some(carrier), this.field),
                    Poll::Ready(_) => end_first_poll(&mut frame, this.field),
                }
                poll
            }
            Stage::Untimed => this.future.poll(cx),
            Stage::Suspended(suspended) => {
                let Suspended { recording, frame, carrier } = &mut **suspended;
                let is_carried = frame.is_in_own_time();
                let poll = in_recording(recording, || {
                    in_frame(frame, || match is_carried {
                        true => carrier.run(|| this.future.poll(cx)),
                        false => this.future.poll(cx),
                    })
                });
                if poll.is_ready() {
                    *this.stage = Stage::Untimed;
                }
                poll
            }
        }
    }
}

/// Fills in the field's frame, or leaves it idle if the field is not timed.
#[inline(always)]
fn begin(recording: &Recording, field: &impl Locate, frame: &mut Frame) {
    let now = recording.now();
    let mut outer = current_frame();
    // A child starts only when its parent has returned.
    if outer.is_in_own_time() {
        end_own_time_at(recording, &mut outer, now);
    }
    let key = field.identify(&outer, recording.field_key().with_number(outer.path));
    (frame.span, frame.start, frame.claim) = (outer.span, now, SpanClaim::None);
    match tally::find(key) {
        Some(known) => (frame.activity, (frame.path_field, frame.path)) = (field.activity(), known),
        None => look_up(recording, field, key, frame),
    }
}

#[inline(never)]
fn look_up(recording: &Recording, field: &dyn Locate, key: FieldKey, frame: &mut Frame) {
    let mut state = recording.lock();
    if state.ended.is_some() {
        return;
    }
    let Some(id) = field.path_field(&mut state.paths, &current_frame()) else { return };
    let Some(path_field) = state.paths.path_fields.get(id) else { return };
    (frame.activity, frame.path_field, frame.path) = (field.activity(), id, path_field.path);
    // A carrier costs more than most fields do, so one that has only been trivial gets none.
    if is_carrying() && (path_field.folded == 0 || path_field.last_span.is_some()) {
        state.claim_span_tentatively(frame, recording.settings());
    } else {
        tally::remember(key, id, frame.path);
    }
}

/// Ends the own time of the running resolver, for a child that is not timed itself.
#[inline]
pub(crate) fn end_own_time() {
    let mut frame = current_frame();
    if frame.is_in_own_time() {
        with_recording(|recording| end_own_time_at(recording, &mut frame, recording.now()));
    }
}

/// `running` is the thread's frame.
#[inline]
fn end_own_time_at(recording: &Recording, running: &mut Frame, now: u64) {
    if !tally::fold(running, now, recording.settings().min_resolver_ns) {
        recording.lock().end_own_time(running, now, recording.settings());
    }
    set_frame(*running);
}

/// Ends a field that was ready in its first poll.
#[inline(always)]
fn end_first_poll(frame: &mut Frame, field: &dyn Locate) {
    if frame.is_in_own_time() || frame.claim == SpanClaim::Own {
        with_recording(|recording| {
            let now = recording.now();
            if !tally::fold(frame, now, recording.settings().min_resolver_ns) {
                finish(recording, frame, now, Some(field));
            }
        });
    }
}

/// `carrier` is the one that the first poll ran in, if any.
fn suspend(mut frame: Frame, carrier: Option<Carrier>, field: &dyn Locate) -> Stage {
    let suspended = with_recording(|recording| {
        let mut state = recording.lock();
        if frame.is_in_own_time() {
            state.claim_span(&mut frame, recording.settings());
        }
        if frame.claim == SpanClaim::Own {
            name(&mut state, &frame, field, carrier.is_some());
        }
        let carrier = carrier.unwrap_or_default();
        Box::new(Suspended { recording: recording.clone(), frame, carrier })
    });
    suspended.map_or(Stage::Untimed, Stage::Suspended)
}

/// `unnamed` is the field, if this is the end of its first poll.
fn finish(recording: &Recording, frame: &mut Frame, now: u64, unnamed: Option<&dyn Locate>) {
    let mut state = recording.lock();
    let has_found_entities = frame.activity == Activity::Entities
        && frame.claim == SpanClaim::Own
        && state.resolver(frame.span).is_some_and(|resolver| resolver.own_ns.is_some());
    if frame.is_in_own_time() && !has_found_entities {
        state.end_own_time(frame, now, recording.settings());
    }
    if frame.claim == SpanClaim::Own {
        state.end(frame.span, now);
        if let Some(field) = unnamed {
            name(&mut state, frame, field, true);
        }
    }
}

fn name(state: &mut super::state::State, frame: &Frame, field: &dyn Locate, was_carried: bool) {
    let (start, capacity) = (state.resolver_paths.len(), state.resolver_paths.capacity());
    // Growing from nothing would take several allocations for the first few paths.
    state.resolver_paths.reserve(256);
    field.write_path(&mut state.resolver_paths);
    state.text_bytes += state.resolver_paths.capacity() - capacity;
    let path = start..state.resolver_paths.len();
    if let Some(resolver) = state.resolver(frame.span) {
        resolver.path = path;
        resolver.code = field.code();
        resolver.began_uncarried = !was_carried;
    }
}

impl Drop for Suspended {
    fn drop(&mut self) {
        if self.frame.is_in_own_time() || self.frame.claim == SpanClaim::Own {
            finish(&self.recording, &mut self.frame, self.recording.now(), None);
        }
    }
}
