//! The time by which data arrives, settles, is merged and expires. Tests can set it.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;

/// The system's clock, or one that stands still until it is advanced. Clones tell the same time.
///
/// Timeouts and the pacing of retries do not use it, since they are about real waiting.
#[derive(Clone)]
pub struct Clock(Option<Arc<Mutex<Stopped>>>);

struct Stopped {
    now_ns: i64,
    instant: Instant,
}

impl Clock {
    pub fn system() -> Self {
        Self(None)
    }

    /// A clock that shows `now_ns` until [`advance`](Self::advance) is called.
    pub fn stopped_at(now_ns: i64) -> Self {
        Self(Some(Arc::new(Mutex::new(Stopped { now_ns, instant: Instant::now() }))))
    }

    /// # Panics
    ///
    /// If this is the system's clock.
    pub fn advance(&self, time: Duration) {
        let mut stopped = self.0.as_ref().expect("only a stopped clock can be advanced").lock();
        stopped.now_ns += nanoseconds(time);
        stopped.instant += time;
    }

    /// Nanoseconds since the Unix epoch. The system may set this back.
    pub fn now_ns(&self) -> i64 {
        match &self.0 {
            Some(stopped) => stopped.lock().now_ns,
            None => SystemTime::UNIX_EPOCH.elapsed().map_or(0, nanoseconds),
        }
    }

    /// What [`now_ns`](Self::now_ns) was this long ago, but no earlier than the epoch.
    pub fn ago_ns(&self, age: Duration) -> i64 {
        self.now_ns().saturating_sub(nanoseconds(age)).max(0)
    }

    /// For measuring intervals, as it is never set back.
    pub(crate) fn instant(&self) -> Instant {
        self.0.as_ref().map_or_else(Instant::now, |stopped| stopped.lock().instant)
    }
}

/// Saturates, since a flag may give a time of any length.
pub(crate) fn nanoseconds(time: Duration) -> i64 {
    time.as_nanos().try_into().unwrap_or(i64::MAX)
}

/// A chore that is done at intervals.
#[derive(Clone, Copy, Default)]
pub(crate) struct Chore {
    last_done: Option<Instant>,
}

impl Chore {
    /// Whether `interval` has passed since the chore was last done.
    pub fn is_due(&self, clock: &Clock, interval: Duration) -> bool {
        self.last_done.is_none_or(|last| clock.instant() - last >= interval)
    }

    /// Whether the chore is due. If so, it counts as done now.
    pub fn take_turn(&mut self, clock: &Clock, interval: Duration) -> bool {
        let is_due = self.is_due(clock, interval);
        if is_due {
            self.mark_done(clock);
        }
        is_due
    }

    pub fn mark_done(&mut self, clock: &Clock) {
        self.last_done = Some(clock.instant());
    }
}
