use fast_cache_formats::tokens;

use super::{Lookup, Operations};
use crate::{
    Change, Flags, Held, Interrupted, Lease, Now, OwnedRecord, Purpose, Role, Table, Total, Updated,
};

/// What must be under the key for a write to go ahead.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Condition {
    Anything,
    /// For `unless_exist`.
    NothingLive,
    /// This lease, which shows that the key has not been written or removed since it was taken.
    Leased(Lease),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Written {
    Stored,
    /// It can never fit, and the key is left empty.
    Refused,
    /// The condition was not met.
    Conflict,
    /// As [`Updated::Stalled`]. A write with no condition leaves the key empty.
    Stalled,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Counted {
    To(i64),
    /// The counter would have to be created, or the value or the sum is no 64-bit integer, or
    /// the entry has tags. Nothing has changed.
    Unchanged,
    /// As [`Updated::Stalled`].
    Stalled,
}

impl<T: Table> Operations<T> {
    /// `record` is `None` for a value that was too large to be made into one.
    #[inline(always)]
    pub fn write(
        &self,
        key: &[u8],
        record: Option<OwnedRecord>,
        handle: Option<T::Handle>,
        deadline: f64,
        condition: Condition,
        now: &impl Now,
    ) -> Result<Written, Interrupted> {
        let mut written = Written::Conflict;
        let is_unconditional = condition == Condition::Anything;
        let updated = self.table.update(
            key,
            if is_unconditional { Purpose::Overwrite } else { Purpose::Coordinate },
            handle,
            now,
            #[inline(always)]
            |held| {
                if !self.is_met(condition, held, now) {
                    return Change::Keep;
                }
                written = if record.is_some() { Written::Stored } else { Written::Refused };
                record.map_or(Change::Remove, |record| Change::Put(record, deadline))
            },
        )?;
        if written != Written::Conflict {
            self.profile_change(key, now);
        }
        Ok(match (updated, written) {
            (Updated::Stalled, _) => {
                if is_unconditional {
                    self.table.remove(key, now);
                }
                self.table.add(Total::Stalls, 1);
                Written::Stalled
            }
            (Updated::TooLarge, _) | (_, Written::Refused) => {
                self.table.add(Total::Refusals, 1);
                Written::Refused
            }
            _ => written,
        })
    }

    #[inline(always)]
    pub(super) fn is_met(
        &self,
        condition: Condition,
        held: Option<Held<T::Object>>,
        now: &impl Now,
    ) -> bool {
        match condition {
            Condition::Anything => true,
            Condition::NothingLive => {
                held.is_none_or(|held| !self.answers(Lookup::new(&[], &[]), &held, now))
            }
            Condition::Leased(lease) => held.and_then(|held| held.record.lease()) == Some(lease),
        }
    }

    /// Adds to a counter, which keeps its deadline, version and window. Where a read would miss, one is
    /// created if `new_deadline` gives it a deadline.
    #[inline(always)]
    pub fn count(
        &self,
        lookup: Lookup,
        amount: i64,
        now: &impl Now,
        new_deadline: impl FnOnce() -> Option<f64>,
    ) -> Result<Counted, Interrupted> {
        let mut counted = Counted::Unchanged;
        let updated = self.table.update(lookup.key, Purpose::Coordinate, None, now, |held| {
            let held = held.filter(|held| self.answers(lookup, held, now));
            let next = match &held {
                Some(Held { record, deadline, .. }) => (record.flags() == Flags::NONE
                    && record.tags().is_empty())
                .then(|| tokens::sole_integer(record.payload())?.checked_add(amount))
                .flatten()
                .map(|sum| (sum, *deadline)),
                None => new_deadline().map(|deadline| (amount, deadline)),
            };
            let Some((count, deadline)) = next else { return Change::Keep };
            counted = Counted::To(count);
            let (payload, length) = tokens::integer(count);
            let record = match held {
                Some(held) => OwnedRecord::amended(held.record, &payload[..length], None),
                None => OwnedRecord::new(lookup.key, lookup.version, &payload[..length]),
            };
            record.map_or(Change::Remove, |record| Change::Put(record, deadline))
        })?;
        if updated == Updated::Stalled {
            self.table.add(Total::Stalls, 1);
            return Ok(Counted::Stalled);
        }
        if counted != Counted::Unchanged {
            self.profile_change(lookup.key, now);
        }
        Ok(counted)
    }

    /// For a caller that cannot see to interrupts. A later try finds what a rival's update has made of the key.
    pub(super) fn try_to_update(
        &self,
        key: &[u8],
        purpose: Purpose,
        now: &impl Now,
        mut decide: impl FnMut(Option<Held<T::Object>>) -> Change<OwnedRecord>,
    ) {
        const TRIES: usize = 3;
        (0..TRIES).find(|_| self.table.update(key, purpose, None, now, &mut decide).is_ok());
    }

    /// Returns whether the key had an entry, expired or not. Any lease on it ends.
    #[inline(always)]
    pub fn remove(&self, key: &[u8], now: &impl Now) -> bool {
        self.take(key, now).is_some_and(|role| role != Role::Placeholder)
    }

    /// The same, and returns what the key had.
    #[inline(always)]
    pub fn take(&self, key: &[u8], now: &impl Now) -> Option<Role> {
        let removed = self.table.remove(key, now);
        self.profile_change(key, now);
        removed
    }
}
