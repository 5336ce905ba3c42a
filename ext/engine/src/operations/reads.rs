use super::leases::vacated;
use super::{Found, Lookup, Operations};
use crate::{Change, Flags, Now, Purpose, Role, Table, Total};

/// What a read does about a key that it cannot answer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Misses {
    /// Counts the miss, and removes an expired entry unless that gets a [`race_deadline`].
    Retire { race_ttl: f64 },
    /// Nothing, because the call will be made again in another way.
    Leave,
}

/// The race window: an entry that expired at most `race_ttl` seconds ago is kept that long again, for
/// other readers, while one regenerates it.
pub fn race_deadline(expired_at: f64, race_ttl: f64, now: f64) -> Option<f64> {
    (race_ttl > 0.0 && now - expired_at <= race_ttl).then_some(now + race_ttl)
}

impl<T: Table> Operations<T> {
    /// The key's entry of any version, expired or not, for a caller that applies Rails' own rules.
    /// That caller reports the outcome with [`Self::count_reads`].
    #[inline(always)]
    pub fn find<'s>(
        &self,
        lookup: Lookup,
        now: &impl Now,
        scratch: &'s mut Vec<u8>,
    ) -> Option<Found<'s, T::Object>> {
        let found = self.table.read(
            lookup.key,
            #[inline(always)]
            |held| match held {
                Some(held) if self.shows(lookup, &held, now) => Some(Found::take(held, scratch)),
                _ => None,
            },
        );
        self.unless_invalidated(found?)
    }

    #[inline(always)]
    pub fn count_reads(&self, hits: u64, misses: u64) {
        self.table.add(Total::Hits, hits);
        self.table.add(Total::Misses, misses);
    }

    /// Whether a read would find a record. It loads and counts nothing.
    #[inline(always)]
    pub fn holds(&self, lookup: Lookup, now: &impl Now) -> bool {
        self.traits_of_hit(lookup, now).is_some()
    }

    /// Its flags, and whether it has tags.
    #[inline(always)]
    fn traits_of_hit(&self, lookup: Lookup, now: &impl Now) -> Option<(Flags, bool)> {
        let traits = self.table.read(lookup.key, |held| {
            let record = held.filter(|held| self.answers(lookup, held, now))?.record;
            Some((record.flags(), !record.tags().is_empty()))
        });
        traits
            .filter(|&(_, has_tags)| !has_tags || self.find(lookup, now, &mut Vec::new()).is_some())
    }

    /// A record that `load` can make nothing of is removed, and is a miss.
    #[inline(always)]
    pub fn read<V, E>(
        &self,
        lookup: Lookup,
        misses: Misses,
        now: &impl Now,
        scratch: &mut Vec<u8>,
        load: impl FnOnce(&Found<T::Object>) -> Result<Option<V>, E>,
    ) -> Result<Option<V>, E> {
        let value = self.value(lookup, misses, now, scratch, load)?;
        if value.is_some() {
            self.table.add(Total::Hits, 1);
        } else if misses != Misses::Leave {
            self.table.add(Total::Misses, 1);
        } else {
            return Ok(None);
        }
        self.profile_read(lookup.key, value.is_some(), now);
        Ok(value)
    }

    /// Reads each key, and gives `load` its position. With [`Misses::Leave`] it is all or nothing:
    /// the result is false, and nothing is counted, if any key misses.
    #[inline(always)]
    pub fn read_multi<'a, E>(
        &self,
        lookups: impl ExactSizeIterator<Item = Lookup<'a>> + Clone,
        misses: Misses,
        now: &impl Now,
        scratch: &mut Vec<u8>,
        mut load: impl FnMut(usize, &Found<T::Object>) -> Result<Option<()>, E>,
    ) -> Result<bool, E> {
        if misses == Misses::Leave && !lookups.clone().all(|lookup| self.holds(lookup, now)) {
            return Ok(false);
        }
        let (asked, mut hits) = (lookups.len() as u64, 0);
        for (index, lookup) in lookups.enumerate() {
            let is_hit =
                self.value(lookup, misses, now, scratch, |found| load(index, found))?.is_some();
            if !is_hit && misses == Misses::Leave {
                return Ok(false);
            }
            hits += u64::from(is_hit);
            self.profile_read(lookup.key, is_hit, now);
        }
        self.count_reads(hits, asked - hits);
        Ok(true)
    }

    /// Whether a read would hit. It counts nothing, and leaves an expired entry in place. `load` is
    /// given only an entry that has tags, or whose value may not load.
    #[inline(always)]
    pub fn exists<V, E>(
        &self,
        lookup: Lookup,
        now: &impl Now,
        scratch: &mut Vec<u8>,
        load: impl FnOnce(&Found<T::Object>) -> Result<Option<V>, E>,
    ) -> Result<bool, E> {
        let may_not_load = Flags::MARSHAL.with(Flags::CODED).with(Flags::CLASSES);
        match self.traits_of_hit(lookup, now) {
            Some((flags, has_tags)) if flags.has(may_not_load) || has_tags => {
                Ok(self.value(lookup, Misses::Leave, now, scratch, load)?.is_some())
            }
            traits => Ok(traits.is_some()),
        }
    }

    /// Removes a record that can no longer be loaded, unless another has taken its place.
    #[cold]
    pub fn discard(&self, found: &Found<T::Object>) {
        _ = self.table.update(
            found.record().key(),
            Purpose::Tidy,
            None,
            &f64::NEG_INFINITY,
            |held| held.filter(|held| found.is(held)).map_or(Change::Keep, |held| vacated(&held)),
        );
    }

    #[inline(always)]
    fn value<V, E>(
        &self,
        lookup: Lookup,
        misses: Misses,
        now: &impl Now,
        scratch: &mut Vec<u8>,
        load: impl FnOnce(&Found<T::Object>) -> Result<Option<V>, E>,
    ) -> Result<Option<V>, E> {
        loop {
            let (mut is_expired, scratch) = (false, &mut *scratch);
            let found = self.table.read(
                lookup.key,
                #[inline(always)]
                |held| {
                    let held = held?;
                    if self.answers(lookup, &held, now) {
                        return Some(Found::take_value(held, scratch));
                    }
                    is_expired = now.has_reached(held.deadline);
                    None
                },
            );
            if let Some(found) = found {
                let Some(found) = self.unless_invalidated(found) else { return Ok(None) };
                let value = load(&found)?;
                if value.is_none() {
                    self.discard(&found);
                }
                return Ok(value);
            }
            match misses {
                Misses::Retire { race_ttl }
                    if is_expired && !self.retire(lookup.key, race_ttl, now) => {}
                _ => return Ok(None),
            }
        }
    }

    /// Deals with an entry that was seen expired, as [`Misses::Retire`] says. Returns false if someone
    /// else has renewed it meanwhile.
    #[inline(never)]
    pub fn retire(&self, key: &[u8], race_ttl: f64, now: &impl Now) -> bool {
        let (now, mut is_renewed) = (now.seconds(), false);
        let purpose = if race_ttl > 0.0 { Purpose::Coordinate } else { Purpose::Tidy };
        self.try_to_update(key, purpose, &now, |held| match held {
            Some(held) if !now.has_reached(held.deadline) => {
                is_renewed = held.record.role() != Role::Placeholder;
                Change::Keep
            }
            Some(held) => race_deadline(held.deadline, race_ttl, now)
                .filter(|_| held.record.fresh_until().is_none())
                .map_or_else(|| vacated(&held), Change::Postpone),
            None => Change::Keep,
        });
        !is_renewed
    }
}
