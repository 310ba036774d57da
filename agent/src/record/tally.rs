//! Counts trivial fields on the thread that polls them.
//!
//! Taking a recording's lock costs more than all else that is done for such a field. So once a field
//! has been looked up, its further executions in that poll are found and counted here. The counts
//! belong to the thread's recording, and are saved to it before the thread takes another.

use std::cell::Cell;

use super::field_key::FieldKey;
use super::frame::{Activity, Frame, SpanClaim};
use super::paths::{PathFieldId, PathId};
use super::recording::Recording;

/// A request's fields past this many take the lock. It is the width of the mask of unsaved counts.
const FIELDS: usize = u128::BITS as usize;
/// Fields whose keys share a line push each other out, so there are more lines than fields.
const LINES: usize = 2 * FIELDS;

#[derive(Clone, Copy)]
struct Line {
    key: u64,
    path_field: u32,
    path: u32,
}

struct Counts {
    /// The turn in which the field was looked up. In that turn it needs no lock.
    known_in: Cell<u64>,
    folded: Cell<u64>,
    total_own_ns: Cell<u64>,
    max_own_ns: Cell<u64>,
}

struct Tally {
    lines: [Cell<Line>; LINES],
    counts: [Counts; FIELDS],
    /// Goes up whenever the thread takes another recording. It is never zero.
    turn: Cell<u64>,
    /// The fields that have counts, a bit for each.
    unsaved: Cell<u128>,
}

thread_local! {
    static TALLY: Tally = const {
        Tally {
            lines: [const { Cell::new(Line { key: 0, path_field: 0, path: 0 }) }; LINES],
            counts: [const {
                Counts {
                    known_in: Cell::new(0),
                    folded: Cell::new(0),
                    total_own_ns: Cell::new(0),
                    max_own_ns: Cell::new(0),
                }
            }; FIELDS],
            turn: Cell::new(1),
            unsaved: Cell::new(0),
        }
    };
}

/// Unlike `with`, `try_with` is inlined into the service's code. It cannot fail here.
#[inline(always)]
fn with_tally<R>(f: impl FnOnce(&Tally) -> R) -> Option<R> {
    TALLY.try_with(f).ok()
}

pub(super) fn remember(FieldKey(key): FieldKey, path_field: PathFieldId, path: PathId) {
    with_tally(|tally| {
        let Some(counts) = tally.counts.get(path_field) else { return };
        counts.known_in.set(tally.turn.get());
        let line = Line { key, path_field: path_field as u32, path: path as u32 };
        tally.lines[key as usize % LINES].set(line);
    });
}

/// Sends the field's next execution the slow way, where it can get a carrier.
pub(super) fn forget(path_field: PathFieldId) {
    with_tally(|tally| tally.counts.get(path_field).map(|counts| counts.known_in.take()));
}

#[inline]
pub(super) fn find(FieldKey(key): FieldKey) -> Option<(PathFieldId, PathId)> {
    with_tally(|tally| {
        let line = tally.lines[key as usize % LINES].get();
        let path_field = line.path_field as PathFieldId;
        let is_known = line.key == key && tally.counts.get(path_field)?.known_in == tally.turn;
        is_known.then_some((path_field, line.path as PathId))
    })?
}

/// Ends the own time of a resolver of the thread's recording, if it was trivial and fits here.
#[inline]
pub(super) fn fold(frame: &mut Frame, now: u64, min_resolver_ns: u64) -> bool {
    let (path_field, own_ns) = (frame.path_field, now.saturating_sub(frame.start));
    let is_trivial = (frame.activity, frame.claim) == (Activity::Resolving, SpanClaim::None)
        && own_ns < min_resolver_ns;
    if !is_trivial || path_field >= FIELDS {
        return false;
    }
    with_tally(|tally| {
        let counts = &tally.counts[path_field % FIELDS];
        if counts.folded.get() == 0 {
            tally.unsaved.update(|unsaved| unsaved | 1 << path_field);
        }
        counts.folded.update(|count| count + 1);
        counts.total_own_ns.update(|total| total + own_ns);
        counts.max_own_ns.update(|max| max.max(own_ns));
    });
    frame.activity = Activity::Resolved;
    true
}

/// Adds the counts to the thread's recording, and starts afresh.
pub(super) fn save(recording: &Recording) {
    with_tally(|tally| {
        tally.turn.update(|turn| turn + 1);
        let mut unsaved = tally.unsaved.take();
        if unsaved == 0 {
            return;
        }
        let mut state = recording.lock();
        while unsaved != 0 {
            let id = unsaved.trailing_zeros() as usize;
            unsaved &= unsaved - 1;
            let counts = &tally.counts[id];
            let (folded, total, max) =
                (counts.folded.take(), counts.total_own_ns.take(), counts.max_own_ns.take());
            if let Some(path_field) = state.paths.path_fields.get_mut(id) {
                path_field.fold(folded, total, max);
            }
        }
    });
}
