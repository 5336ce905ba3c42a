//! When an entry has expired.

/// The deadline of an entry that does not expire. NaN means the same.
pub const NEVER: f64 = f64::INFINITY;

/// The present moment. It is a trait so that a real clock need only be read when it matters.
pub trait Now {
    fn seconds(&self) -> f64;

    /// Seconds that no test helper moves, by which a remote's copies are timed.
    fn uptime(&self) -> f64 {
        self.seconds()
    }

    /// False only if `seconds` is surely before `deadline`, for a clock with a cheaper, rough form.
    #[inline(always)]
    fn may_have_reached(&self, _deadline: f64) -> bool {
        true
    }

    #[inline(always)]
    fn has_reached(&self, deadline: f64) -> bool {
        deadline < NEVER && self.may_have_reached(deadline) && deadline <= self.seconds()
    }
}

impl Now for f64 {
    #[inline(always)]
    fn seconds(&self) -> f64 {
        *self
    }
}
