//! A tag's version is a lease on its key that nobody releases. See [`crate::Extras`].

use super::{Found, Leased, Operations};
use crate::{Interrupted, Lease, Now, Role, Table};

impl<T: Table> Operations<T> {
    /// The version that a tag holds, which is `offered` if it had none and can be given one.
    pub fn tag_version(
        &self,
        tag: &[u8],
        offered: Lease,
        now: &impl Now,
    ) -> Result<Lease, Interrupted> {
        if let Some(version) = self.lease_on(tag) {
            return Ok(version);
        }
        Ok(match self.lease(tag, offered, now)? {
            Leased::New => offered,
            Leased::Shared(version) => version,
            Leased::Refused | Leased::Stalled => Lease::NONE,
        })
    }

    #[inline(always)]
    pub fn lease_on(&self, key: &[u8]) -> Option<Lease> {
        self.table.read(key, |held| held?.record.lease())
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
        let record = found.record();
        let is_valid = record.role() == Role::Copy || record.tags().hold(|tag| self.lease_on(tag));
        if !is_valid {
            self.discard(found);
        }
        is_valid
    }
}
