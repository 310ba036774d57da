//! Ties `tracing` spans to scopes.
//!
//! sqlx runs SQLite on worker threads, and all it takes along is the current `tracing` span. So
//! once such a worker has been seen, traced futures enter a *carrier*: a span that exists only to
//! name their scope.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::thread::Scope;

static CARRYING: AtomicBool = AtomicBool::new(false);

#[inline]
pub(super) fn is_carrying() -> bool {
    cfg!(feature = "tracing") && CARRYING.load(Relaxed)
}

#[derive(Default)]
pub(super) struct Carrier(Option<tracing::Span>);

impl Carrier {
    /// Runs `f` in the carrier. The first run ties it to this thread's scope.
    pub fn run<R>(&mut self, f: impl FnOnce() -> R) -> R {
        if !is_carrying() {
            return f();
        }
        let make = || tracing::trace_span!(target: "fieldscope_agent::carrier", "fieldscope");
        self.0.get_or_insert_with(make).in_scope(f)
    }
}

impl Scope {
    /// The innermost scope: this thread's, or that of an application span inside it. A task that
    /// only took its `tracing` span along is found by that.
    pub fn current() -> Option<Self> {
        Self::innermost(Self::of_thread())
    }

    /// Like `current`, for a load that a cache may answer at once. That earns its resolver no span.
    pub fn for_load() -> Option<Self> {
        Self::innermost(Self::of_thread_tentatively())
    }

    fn innermost(thread: Option<Self>) -> Option<Self> {
        #[cfg(feature = "tracing")]
        if bridge::is_installed() {
            return Link::narrow(|| tracing::dispatcher::get_default(Link::current), thread, 0);
        }
        thread
    }
}

/// What the layer keeps in a carrier or in an application span.
#[cfg(feature = "tracing")]
#[derive(Clone)]
pub(crate) struct Link {
    pub scope: Scope,
    /// For an application span, the span of the frame that it was made in.
    pub made_in: Option<super::span::Slot>,
    pub is_app_span: bool,
}

#[cfg(feature = "tracing")]
impl Link {
    /// The nearest link at or above the current span, whichever layers' filters enabled that.
    pub fn current(dispatch: &tracing::Dispatch) -> Option<Self> {
        use tracing_subscriber::registry::{LookupSpan, Registry};
        let span = dispatch.downcast_ref::<Registry>()?.span(dispatch.current_span().id()?)?;
        span.scope().find_map(|span| span.extensions().get::<Self>().cloned())
    }

    /// The scope of something that began `ago_ns` ago.
    pub fn narrow(
        link: impl FnOnce() -> Option<Self>,
        thread: Option<Scope>,
        ago_ns: u64,
    ) -> Option<Scope> {
        if thread.is_some() && !bridge::has_app_spans() {
            return thread;
        }
        match (link(), thread) {
            (Some(link), Some(thread)) => {
                let is_inside = link.made_in == Some(thread.frame.span)
                    && std::sync::Arc::ptr_eq(&link.scope.recording, &thread.recording);
                Some(if is_inside { link.scope } else { thread })
            }
            (Some(link), None) => Some(link.settled(ago_ns)),
            (None, thread) => thread,
        }
    }

    /// A carrier may outlive its resolver's own time, or its span; what it carries then is the
    /// operation's.
    fn settled(mut self, ago_ns: u64) -> Scope {
        use super::frame::{Activity, Frame, SpanClaim};
        let frame = self.scope.frame;
        if frame.is_in_own_time() {
            let began = self.scope.recording.now().saturating_sub(ago_ns);
            let mut state = self.scope.recording.lock();
            let is_same = state.spans.get(frame.span).is_some_and(|span| span.start == frame.start);
            let is_running = state.resolver(frame.span).is_some_and(|resolver| {
                resolver.own_ns.is_none_or(|own_ns| began < frame.start + own_ns)
                    || frame.activity == Activity::Entities
            });
            self.scope.frame = if frame.claim == SpanClaim::Borrowed || is_same && is_running {
                Frame { activity: Activity::Helper, ..frame }
            } else {
                let operation = state.paths.paths.get(frame.path).map_or(0, |path| path.operation);
                Frame::new(Activity::HookedOperation, operation, frame.path)
            };
        }
        self.scope
    }
}

/// What the layer tells the core.
#[cfg(feature = "tracing")]
pub(crate) mod bridge {
    use super::{AtomicBool, CARRYING, Relaxed};

    pub const CARRIER_TARGET: &str = "fieldscope_agent::carrier";

    static INSTALLED: AtomicBool = AtomicBool::new(false);

    pub fn install() {
        INSTALLED.store(true, Relaxed);
    }

    pub fn is_installed() -> bool {
        INSTALLED.load(Relaxed)
    }

    /// Until a resolver opens a span of its own, there are none to look for.
    static APP_SPANS: AtomicBool = AtomicBool::new(false);

    pub fn note_app_span() {
        raise(&APP_SPANS);
    }

    pub fn has_app_spans() -> bool {
        APP_SPANS.load(Relaxed)
    }

    pub fn start_carrying() {
        raise(&CARRYING);
    }

    /// Reads first, since a write would take the cache line from every other core.
    pub fn raise(flag: &AtomicBool) {
        if !flag.load(Relaxed) {
            flag.store(true, Relaxed);
        }
    }
}
