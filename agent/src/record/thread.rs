//! The recording and frame that this thread is polling.
//!
//! Each traced future puts its own in place for the length of one poll, so concurrent resolvers
//! never see each other's, and moving between threads changes nothing.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use super::frame::{Activity, Frame};
use super::recording::Recording;
use super::state::State;
use super::tally;
use crate::settings::Settings;

thread_local! {
    static FRAME: Cell<Frame> = const { Cell::new(Frame::IDLE) };
    static RECORDING: RefCell<Option<Arc<Recording>>> = const { RefCell::new(None) };
}

// These run several times for each field. They use `try_with`, which cannot fail for a plain `Cell`,
// because the compiler inlines it into the service's code and often does not inline `with`.

#[inline]
pub(crate) fn current_frame() -> Frame {
    FRAME.try_with(Cell::get).unwrap_or(Frame::IDLE)
}

#[inline]
pub(super) fn set_frame(frame: Frame) {
    let _ = FRAME.try_with(|current| current.set(frame));
}

#[inline(always)]
pub(super) fn with_recording<R>(f: impl FnOnce(&Arc<Recording>) -> R) -> Option<R> {
    RECORDING.try_with(|recording| recording.try_borrow().ok()?.as_ref().map(f)).ok()?
}

/// Runs `f` in `frame`, which comes back as `f` left it.
#[inline]
pub(super) fn in_frame<R>(frame: &mut Frame, f: impl FnOnce() -> R) -> R {
    struct Restore<'a>(&'a mut Frame, Frame);
    impl Drop for Restore<'_> {
        #[inline]
        fn drop(&mut self) {
            *self.0 = current_frame();
            set_frame(self.1);
        }
    }
    let outer = current_frame();
    set_frame(*frame);
    let _restore = Restore(frame, outer);
    f()
}

pub(super) fn in_recording<R>(recording: &Arc<Recording>, f: impl FnOnce() -> R) -> R {
    struct Restore(Option<Arc<Recording>>);
    impl Drop for Restore {
        fn drop(&mut self) {
            swap_recording(self.0.take());
        }
    }
    if with_recording(|current| Arc::ptr_eq(current, recording)) == Some(true) {
        return f();
    }
    let _restore = Restore(swap_recording(Some(recording.clone())));
    f()
}

fn swap_recording(next: Option<Arc<Recording>>) -> Option<Arc<Recording>> {
    let previous = RECORDING.try_with(|current| current.replace(next)).ok()?;
    previous.inspect(|previous| tally::save(previous))
}

/// A place in a recording that can be kept, and returned to on any thread.
#[derive(Clone)]
pub(crate) struct Scope {
    pub recording: Arc<Recording>,
    pub frame: Frame,
}

impl Scope {
    /// This thread's place as it stands.
    pub fn peek() -> Option<Self> {
        with_recording(|recording| Self { recording: recording.clone(), frame: current_frame() })
    }

    /// This thread's place, for something to happen under. A running resolver gets its span.
    pub fn of_thread() -> Option<Self> {
        Self::claiming(State::claim_span)
    }

    /// Like `of_thread`, but the resolver loses its span again if it returns without waiting.
    pub(super) fn of_thread_tentatively() -> Option<Self> {
        Self::claiming(State::claim_span_tentatively)
    }

    fn claiming(claim: impl FnOnce(&mut State, &mut Frame, &Settings)) -> Option<Self> {
        let mut scope = Self::peek()?;
        if scope.frame.is_in_own_time() {
            claim(&mut scope.recording.lock(), &mut scope.frame, scope.recording.settings());
            set_frame(scope.frame);
            scope.frame.activity = Activity::Helper;
        }
        Some(scope)
    }

    pub fn enter<R>(&self, f: impl FnOnce() -> R) -> R {
        in_recording(&self.recording, || in_frame(&mut { self.frame }, f))
    }
}
