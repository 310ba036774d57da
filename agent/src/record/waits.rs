//! The loads that a request's resolvers are waiting for.
//!
//! They are kept in the request, so that resolvers of different requests share no lock. A loader
//! knows only which requests have any.

use slab::Slab;

use super::frame::Frame;

/// Tells the loaders that exist at one time apart.
pub(crate) type LoaderId = usize;

/// A request's waits for one loader.
#[derive(Debug)]
pub(crate) struct Waits {
    pub loader: LoaderId,
    /// The request's number in the loader's list of requests.
    pub place: u64,
    pub open: Slab<Wait>,
    /// How many waits have begun, which gives each its number.
    pub begun: u64,
}

/// One call of `load_one` or `load_many` that has not returned.
#[derive(Debug)]
pub(crate) struct Wait {
    pub number: u64,
    pub frame: Frame,
    pub keys: Keys,
    pub has_batch: bool,
}

/// The hashes of the keys that were asked for. A single key, which is usual, needs no allocation.
#[derive(Debug)]
pub(crate) enum Keys {
    One(u64),
    Many(Box<[u64]>),
}

impl Keys {
    pub fn hashes(&self) -> &[u64] {
        match self {
            Self::One(hash) => std::slice::from_ref(hash),
            Self::Many(hashes) => hashes,
        }
    }
}
