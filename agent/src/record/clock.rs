//! The clock that times resolvers.

/// Reads the processor's counter where that is steady, at a quarter of the system clock's cost.
pub(crate) struct Clock {
    counter: quanta::Clock,
    /// The length of 2^32 ticks. Scaling by it here spares every reading a call into the library.
    scale_ns: u64,
}

impl Clock {
    pub fn new() -> Self {
        let counter = quanta::Clock::new();
        Self { scale_ns: counter.delta_as_nanos(0, 1 << 32), counter }
    }

    #[inline]
    pub fn tick(&self) -> u64 {
        self.counter.raw()
    }

    /// Gives zero if this core's counter is behind the one that `earlier` was read from.
    #[inline]
    pub fn nanos_since(&self, earlier: u64) -> u64 {
        let ticks = self.tick().saturating_sub(earlier);
        ((u128::from(ticks) * u128::from(self.scale_ns)) >> 32) as u64
    }
}
