//! A table in front of a remote store. Its copies are read by the ordinary reads, and this is what
//! else they need: when one may be served, and how one is made.

use super::{Condition, Found, Operations};
use crate::{
    Change, CopyKind, Hearing, Held, Lease, Now, OwnedRecord, Purpose, Record, Table, Terms, Trust,
};

/// What a read asks of a copy.
#[derive(Clone, Copy, Debug)]
pub struct Demand {
    pub is_raw: bool,
    pub max_staleness: f64,
    /// From before the copy is looked for.
    pub trust: Trust,
}

impl Demand {
    /// An expired copy is not shown, since the remote may have a newer entry.
    #[inline(always)]
    pub(super) fn is_met_by<O>(&self, held: &Held<O>, now: &impl Now) -> bool {
        let Some(terms) = self.terms_of(held.record) else { return false };
        let Trust { mark, since } = self.trust;
        let true_at = match mark.hearing() {
            Hearing::Idle | Hearing::Connecting => return false,
            Hearing::Listening if terms.is_tracked => terms.asked_at.max(mark.at()),
            Hearing::Listening | Hearing::Untracked => terms.asked_at,
        };
        terms.asked_at >= since
            && now.uptime() < terms.until.min(true_at + self.max_staleness)
            && !now.has_reached(held.deadline)
    }

    /// Whether a request that has seen this copy may go on using it, however old it has become.
    #[inline(always)]
    pub fn repeats<O: Copy + PartialEq>(&self, copy: &Found<O>, now: &impl Now) -> bool {
        self.terms_of(copy.record()).is_some() && !now.has_reached(copy.deadline)
    }

    /// `None` unless it is a copy of the kind that is wanted.
    #[inline(always)]
    fn terms_of(&self, record: Record) -> Option<Terms> {
        let unwanted = if self.is_raw { CopyKind::Value } else { CopyKind::Raw };
        record.terms().filter(|terms| terms.kind != unwanted)
    }
}

impl<O: Copy + PartialEq> Found<'_, O> {
    #[inline(always)]
    pub fn is_absence(&self) -> bool {
        self.record().terms().is_some_and(|terms| terms.kind == CopyKind::Absence)
    }
}

impl<T: Table> Operations<T> {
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
