//! A table in front of a remote store. Its copies are read by the ordinary reads, and this is what
//! else they need: when one may be served, and how one is made.

use super::{Condition, Found, Lookup, Operations};
use crate::{
    Change, CopyKind, Held, Lease, ListenerState, Now, OwnedRecord, Purpose, Record, Table,
    TrackingSnapshot, Validity,
};

/// What a read asks of a copy.
#[derive(Clone, Copy, Debug)]
pub struct ReadPolicy {
    pub is_raw: bool,
    pub max_staleness: f64,
    /// The uptime before which every change must show, as when a request began.
    pub began: f64,
    /// Whether the listener had applied all of those, before the snapshot was taken.
    pub is_synced: bool,
    /// From before the copy is looked for.
    pub snapshot: TrackingSnapshot,
}

impl ReadPolicy {
    /// An expired copy is not shown, since the remote may have a newer entry.
    #[inline(always)]
    pub(super) fn is_met_by<O>(&self, held: &Held<O>, now: &impl Now) -> bool {
        let Some(validity) = self.validity_of(held.record) else { return false };
        let TrackingSnapshot { heartbeat, since } = self.snapshot;
        let (true_at, is_vouched_for) = match heartbeat.listener_state() {
            ListenerState::Idle | ListenerState::Connecting => return false,
            ListenerState::Listening if validity.is_tracked => {
                (validity.asked_at.max(heartbeat.at()), self.is_synced)
            }
            ListenerState::Listening | ListenerState::Untracked => (validity.asked_at, false),
        };
        validity.asked_at >= since
            && (is_vouched_for || validity.asked_at >= self.began)
            && now.uptime() < validity.until.min(true_at + self.max_staleness)
            && !now.has_reached(held.deadline)
    }

    /// Whether a request that has seen this copy may go on using it, however old it has become.
    #[inline(always)]
    pub fn repeats<O: Copy + PartialEq>(&self, copy: &Found<O>, now: &impl Now) -> bool {
        self.validity_of(copy.record()).is_some() && !now.has_reached(copy.deadline)
    }

    /// `None` unless it is a copy of the kind that is wanted.
    #[inline(always)]
    fn validity_of(&self, record: Record) -> Option<Validity> {
        let unwanted = if self.is_raw { CopyKind::Value } else { CopyKind::Raw };
        record.validity().filter(|validity| validity.kind != unwanted)
    }
}

impl<O: Copy + PartialEq> Found<'_, O> {
    #[inline(always)]
    pub fn is_absence(&self) -> bool {
        self.record().validity().is_some_and(|validity| validity.kind == CopyKind::Absence)
    }
}

impl<T: Table> Operations<T> {
    /// Whether the lookup finds a copy of just this version.
    pub fn has_version(&self, lookup: Lookup, version: &[u8], now: &impl Now) -> bool {
        self.table.read(lookup.key, |held| {
            held.is_some_and(|held| {
                self.shows(lookup, &held, now) && held.record.version() == version
            })
        })
    }

    /// Keeps a copy under the lease that was taken before the remote was asked. An invalidation can
    /// overtake the reply that it outdates, and has then ended the lease.
    pub fn fill(
        &self,
        (key, lease): (&[u8], Lease),
        copy: OwnedRecord,
        handle: Option<T::Handle>,
        deadline: f64,
        now: &impl Now,
    ) {
        self.profile_read(key, false, now);
        _ = self.table.update(key, Purpose::Tidy, handle, now, |held| {
            let is_leased = self.is_met(Condition::Leased(lease), held, now);
            if is_leased { Change::Put(copy, deadline) } else { Change::Keep }
        });
        self.profile_change(key, now);
    }
}
