//! Random numbers from a generator of our own.
//!
//! A host may seed fastrand's shared one. Drawing from that would repeat our ids and shift the
//! host's numbers.

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};

use fastrand::Rng;

thread_local! {
    static SEED: Cell<u64> = Cell::new(RandomState::new().hash_one(()));
}

pub(crate) fn random<T>(draw: impl FnOnce(&mut Rng) -> T) -> T {
    let mut generator = Rng::with_seed(SEED.get());
    let drawn = draw(&mut generator);
    SEED.set(generator.get_seed());
    drawn
}
