//! A lease lets a caller work out a key's next value at leisure, and store it only if nobody has
//! written or removed the key meanwhile. It is part of the key's record, so whatever replaces or
//! removes that record ends it, at no cost. Callers who find a lease share it.

use super::Operations;
use crate::{
    Change, Held, Interrupted, Lease, NEVER, Now, OwnedRecord, Purpose, Role, Table, Total, Updated,
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Leased {
    /// The lease that was offered is now on the key.
    New,
    /// The key had this one already.
    Shared(Lease),
    /// Nothing under this key can fit.
    Refused,
    Stalled,
}

impl<T: Table> Operations<T> {
    /// An entry stays readable under its lease. A copy gives way to a placeholder.
    pub fn lease(&self, key: &[u8], offered: Lease, now: &impl Now) -> Result<Leased, Interrupted> {
        let mut leased = Leased::New;
        let updated = self.table.update(key, Purpose::Lease, None, now, |held| {
            if let Some(lease) = held.as_ref().and_then(|held| held.record.lease()) {
                leased = Leased::Shared(lease);
                return Change::Keep;
            }
            let change = match held.filter(|held| held.record.role() == Role::Entry) {
                Some(entry) => amended(&entry, Some(offered)),
                None => placeholder(key, offered),
            };
            change.unwrap_or_else(|| {
                leased = Leased::Refused;
                Change::Keep
            })
        })?;
        Ok(match updated {
            Updated::Done => leased,
            Updated::TooLarge => Leased::Refused,
            Updated::Stalled => {
                self.table.add(Total::Stalls, 1);
                Leased::Stalled
            }
        })
    }

    /// Ends a lease that nothing was stored under, and leaves the key as it was before. If that
    /// fails, the next caller shares the lease, as after a death.
    pub fn release(&self, key: &[u8], lease: Lease, now: &impl Now) {
        self.try_to_update(key, Purpose::Lease, now, |held| {
            match held.filter(|held| held.record.lease() == Some(lease)) {
                Some(held) if held.record.role() == Role::Placeholder => Change::Remove,
                Some(entry) => amended(&entry, None).unwrap_or(Change::Remove),
                None => Change::Keep,
            }
        });
    }
}

/// Drops an entry that has become useless. Nobody changed the key, so a lease on it goes on.
pub(super) fn vacated<O>(held: &Held<O>) -> Change<OwnedRecord> {
    let kept = held.record.lease().and_then(|lease| placeholder(held.record.key(), lease));
    kept.unwrap_or(Change::Remove)
}

/// `None` if there is no memory for it.
fn placeholder(key: &[u8], lease: Lease) -> Option<Change<OwnedRecord>> {
    OwnedRecord::placeholder(key, lease).map(|record| Change::Put(record, NEVER))
}

fn amended<O>(entry: &Held<O>, lease: Option<Lease>) -> Option<Change<OwnedRecord>> {
    OwnedRecord::amended(entry.record, entry.record.payload(), lease)
        .map(|record| Change::Put(record, entry.deadline))
}
