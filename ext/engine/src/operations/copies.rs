//! A table in front of a remote store. Its copies are read by the ordinary reads, and this is what
//! else they need: when one may be served, and how one is made.

use super::{Condition, Found, Lookup, Operations};
use crate::{Change, Held, Lease, Now, OwnedRecord, Purpose, Table};

impl<O: Copy + PartialEq> Found<'_, O> {
    /// Whether a request that has seen this copy may go on using it, however old it has become.
    #[inline(always)]
    pub fn repeats_for(&self, lookup: Lookup, now: &impl Now) -> bool {
        self.record().terms().is_some_and(|terms| terms.is_raw == lookup.is_raw)
            && !now.has_reached(self.deadline)
    }
}

impl<T: Table> Operations<T> {
    pub fn trust_copies_until(&self, uptime: f64) {
        self.trusted_until.set(uptime);
    }

    /// An expired copy is not shown, since the remote may have a newer entry.
    #[inline(always)]
    pub(super) fn serves_copy(
        &self,
        lookup: Lookup,
        held: &Held<T::Object>,
        now: &impl Now,
    ) -> bool {
        held.record.terms().is_some_and(|terms| {
            terms.is_raw == lookup.is_raw
                && now.uptime() < terms.until.min(self.trusted_until.get())
                && !now.has_reached(held.deadline)
        })
    }

    /// Keeps a copy under the lease that was taken before the remote was asked. A notice can overtake
    /// the reply that it outdates, and has then ended the lease.
    pub fn fill(
        &self,
        (key, lease): (&[u8], Lease),
        copy: OwnedRecord,
        handle: Option<T::Handle>,
        deadline: f64,
        now: &impl Now,
    ) {
        self.profile_read(key, false, now);
        self.table.update(key, Purpose::Tidy, handle, now, |held| {
            let is_leased = self.is_met(Condition::Leased(lease), held, now);
            if is_leased { Change::Put(copy, deadline) } else { Change::Keep }
        });
        self.profile_change(key, now);
    }
}
