//! A tag's number is a lease on its key that nobody releases. See [`crate::Extras`].

use super::{Condition, Found, Leased, Operations};
use crate::{Lease, Now, Role, Table};

impl<T: Table> Operations<T> {
    /// The number that a tag holds, which is `offered` if it had none. `None` if it cannot be given one.
    pub fn stamp(&self, tag: &[u8], offered: Lease, now: &impl Now) -> Option<Lease> {
        let held = self.table.read(tag, |held| held?.record.lease());
        held.or_else(|| match self.lease(tag, offered, now) {
            Leased::New => Some(offered),
            Leased::Shared(number) => Some(number),
            Leased::Refused | Leased::Stalled => None,
        })
    }

    /// `None`, and the entry is removed, if any of its tags has been. A copy's tags are the remote's.
    #[inline(always)]
    pub(super) fn unless_invalidated<'s>(
        &self,
        found: Found<'s, T::Object>,
    ) -> Option<Found<'s, T::Object>> {
        (!found.record().is_extended() || self.keeps(&found)).then_some(found)
    }

    #[inline(never)]
    fn keeps(&self, found: &Found<T::Object>) -> bool {
        let stands = |(tag, number)| self.meets(tag, Condition::Leased(number), &0.0);
        let record = found.record();
        let is_valid = record.role() == Role::Copy
            || record.extras().is_some_and(|extras| extras.stamps().all(stands));
        if !is_valid {
            self.discard(found);
        }
        is_valid
    }
}
