//! A bounded table with least-recently-used eviction and a deadline per entry.
//!
//! The engine knows nothing of Ruby, clocks or locks. Its user picks the entry type (a key and a
//! value, laid out as it likes), says how a lookup key matches one, and passes the time in.
#![forbid(unsafe_code)]

mod deadlines;
mod engine;
mod footprint;
mod slot;
mod stats;

pub use engine::{Engine, Limits};
pub use footprint::allocation_size;
pub use slot::Slot;
pub use stats::Stats;

/// The deadline of an entry that does not expire.
pub const NEVER: f64 = f64::INFINITY;

/// A key with its value.
pub trait Entry {
    /// The bytes this entry keeps alive outside itself. It must not change while it is stored.
    fn weight(&self) -> usize;
}

/// What a lookup is made with.
pub trait Key<E> {
    /// Equal keys give equal digests.
    fn digest(&self) -> u32;
    fn matches(&self, entry: &E) -> bool;
}

/// The present moment. It is a trait so that a real clock need only be read when it matters.
pub trait Now {
    fn has_reached(&self, deadline: f64) -> bool;
}

impl Now for f64 {
    fn has_reached(&self, deadline: f64) -> bool {
        deadline <= *self
    }
}

/// Receives every entry that leaves the engine or is refused by it, exactly once.
pub trait Reclaim<E> {
    fn reclaim(&mut self, entry: E);
}

impl<E> Reclaim<E> for () {
    fn reclaim(&mut self, _entry: E) {}
}
