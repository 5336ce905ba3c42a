//! What the operations need of a table: records under keys, within a budget.

use std::sync::atomic::AtomicU64;

use crate::{Now, OwnedRecord, Record, Role};

/// A record in a table, for the length of a look.
pub struct Held<'a, O> {
    pub record: Record<'a>,
    pub deadline: f64,
    /// The value of a record that holds it by reference.
    pub object: Option<O>,
    /// What it counts against the budget.
    pub cost: usize,
    /// The record again, if the table has a form of it that is cheap to clone.
    pub owned: Option<&'a OwnedRecord>,
}

/// What an update does with a key.
pub enum Change<E> {
    Keep,
    /// Stores an entry until a deadline, in place of any other.
    Put(E, f64),
    /// Gives an entry that expires another deadline.
    Postpone(f64),
    Remove,
}

/// Why a key is updated. It matters to a table that other processes can keep waiting.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    /// What the key holds makes no difference, so it need not be shown.
    Overwrite,
    /// Callers rely on the outcome, as with counters, locks and the race window.
    Coordinate,
    /// As that, to put a lease on the key or take one off. It does not count as a write, and an
    /// entry keeps its object and its age.
    Lease,
    /// It can be left undone, so it is not worth a wait.
    Tidy,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Updated {
    Done,
    /// The record that was put can never fit, and the key is left empty.
    TooLarge,
    /// There is no table to be had, or no memory. Nothing has changed.
    Stalled,
}

/// An update has changed nothing, and is to be made again once its caller has seen to any interrupts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interrupted;

/// The running totals that a table keeps for its user.
#[derive(Clone, Copy)]
pub enum Total {
    Hits,
    Misses,
    /// Lookups answered by a copy of a remote's entry.
    LocalHits,
    GeneralCalls,
    /// Writes of values that were too large.
    Refusals,
    /// Writes that failed because the table could not be had.
    Stalls,
    /// Lookups answered by the remote itself.
    RemoteHits,
    RemoteWrites,
    /// Copies dropped on a remote's invalidation.
    Invalidations,
    /// Values served after they had expired.
    StaleHits,
    Refreshes,
    RefreshFailures,
}

impl Total {
    pub const COUNT: usize = 12;
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    /// By [`Total`].
    pub totals: [u64; Total::COUNT],
    pub turnover: crate::lru::Turnover,
    pub entries: usize,
    pub bytes: usize,
    pub max_bytes: usize,
}

/// How far a scan has got. The default is the start.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cursor {
    /// Tells apart the tables that may take each other's place during a scan.
    pub table: u64,
    pub place: usize,
}

/// A closure given to a table runs while others may be waiting, so it must not call the table, or
/// anything that might.
pub trait Table {
    /// A value that is held by reference.
    type Object: Copy + PartialEq;
    /// What keeps such a value alive while the table holds it.
    type Handle;

    /// Looks at a key's record, expired or not, which counts as a use of it.
    fn read<R>(&self, key: &[u8], look: impl FnOnce(Option<Held<Self::Object>>) -> R) -> R;

    /// The same, but it does not count as a use.
    fn peek<R>(&self, key: &[u8], look: impl FnOnce(Option<Held<Self::Object>>) -> R) -> R;

    /// Looks and changes, as one step. `handle` goes with the record that is put, or is let go.
    fn update(
        &self,
        key: &[u8],
        purpose: Purpose,
        handle: Option<Self::Handle>,
        now: &impl Now,
        decide: impl FnOnce(Option<Held<Self::Object>>) -> Change<OwnedRecord>,
    ) -> Result<Updated, Interrupted>;

    /// Returns what the key held, expired or not. It never stalls.
    fn remove(&self, key: &[u8], now: &impl Now) -> Option<Role>;

    /// The room that a key takes, and its deadline. It does not count as a use.
    fn footprint(&self, key: &[u8]) -> Option<(usize, f64)>;

    /// Gives `work` the words that the table has for a profile, or else `own`, and its size.
    fn with_profile<R>(&self, own: &[AtomicU64], work: impl FnOnce(&[AtomicU64], usize) -> R) -> R;

    /// No larger record fits.
    fn max_record_bytes(&self) -> usize;

    /// Visits records, expired or not, whose payloads may be cut short. It may stop once `visit` gives
    /// false, and then returns where to go on from. Other threads may run meanwhile.
    fn scan(
        &self,
        from: Cursor,
        visit: impl FnMut(Held<Self::Object>) -> bool + Send,
    ) -> Option<Cursor>;

    /// Removes every expired record, then the least useful until at most `max_bytes` are held.
    fn evict_to(&self, max_bytes: usize, now: f64);

    fn clear(&self);

    fn add(&self, total: Total, amount: u64);

    fn stats(&self) -> Stats;

    fn reset_totals(&self);
}
