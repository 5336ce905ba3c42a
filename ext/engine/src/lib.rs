//! The cache without Ruby. Time is an argument.
//!
//! [`Operations`] holds the store's rules, over a [`Table`] that knows none of them.
//! [`PrivateTable`] is one process's table, built on [`lru::Lru`], which `FastCache::Cache` also uses.
#![forbid(unsafe_code)]

mod dependencies;
pub mod lru;
mod operations;
mod private_table;
mod profile;
mod record;
mod table;
mod time;
mod tracking;

pub use dependencies::{Dependencies, Flaw};
pub use operations::{
    Batch, Condition, Counted, Found, Leased, Lookup, Misses, Operations, Profile, ReadPolicy,
    ReadsRow, Usage, UsageRow, Written, race_deadline,
};
pub use private_table::{Keeper, PrivateTable};
pub use profile::{MIN_PROFILE_WORDS, PROFILE_WORDS, Profiler};
pub use record::{
    CopyKind, Extras, Flags, Lease, OwnedRecord, Record, RecordBuilder, Role, Tags, Validity,
};
pub use table::{Change, Cursor, Held, Interrupted, Purpose, Stats, Table, Total, Updated};
pub use time::{NEVER, Now};
pub use tracking::{
    Heartbeat, Holder, ListenerState, SERVERS_BITS, TRACKING_WORDS, TrackingSnapshot, TrackingState,
};

/// One of `count` places, by the top half of a hash.
#[inline(always)]
pub fn pick(hash: u64, count: usize) -> usize {
    (((hash >> 32) * count as u64) >> 32) as usize
}
