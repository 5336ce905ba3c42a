//! One update, from its look at a key to its commit. A large record is read and written without the lock.

use std::convert::Infallible;
use std::ops::Deref;

use fast_cache_engine::{Change, Held, Now, OwnedRecord, Purpose, Updated};

use super::Region;
use super::holes::{Chain, room_for};
use super::index::{Address, Linked};
use super::layout::{Field, Lock};
use super::writer::Stored;
use crate::memory::WORD;
use crate::memory::copied::Copied;
use crate::memory::lock::{Guard, Member, Obstacle, Wait};
use crate::memory::word::{Word, store_bytes};

impl<W: Word, M: Deref<Target = [W]>, P: Member> Region<M, P> {
    #[inline(always)]
    pub fn try_update(
        &self,
        key: &[u8],
        purpose: Purpose,
        now: &impl Now,
        decide: impl FnOnce(Option<Held<Infallible>>) -> Change<OwnedRecord>,
    ) -> Result<Updated, Obstacle> {
        let (index, wait) = (self.index(), Wait::for_purpose(purpose));
        let (address, mut copied) = (index.address(key), Copied::up_to(self.layout.slice_bytes));
        let (is_blind, locate) =
            (purpose == Purpose::Overwrite, || Some(index.locate(&address)?.0));
        let mut writer = Some(self.writer(wait)?);
        let mut old = if is_blind { locate() } else { index.find(&address, &mut copied) };
        if copied.is_incomplete {
            (writer, copied) = (None, Copied::default());
            old = index.find(&address, &mut copied);
            (!copied.is_incomplete).then_some(()).ok_or(Obstacle::NoRoom)?;
        }

        let held = old
            .filter(|_| !is_blind)
            .and_then(|old| copied.held(old.head.deadline, old.head.cost * WORD));
        let old_record = held.as_ref().map(|held| held.record);
        let change = decide(held);
        let new = match &change {
            Change::Put(new, deadline) => Some((new.record(), *deadline)),
            Change::Postpone(deadline) => old_record.map(|record| (record, *deadline)),
            Change::Keep | Change::Remove => None,
        };
        let bytes = new.map_or(&[][..], |(record, _)| record.as_bytes());
        let fits = bytes.len() <= self.layout.max_record_bytes;
        let (mut stored, mut filler) = (None, None);
        if fits && bytes.len() > self.layout.slice_bytes && self.member.are_pins_heeded() {
            writer = None;
            let filler = filler.insert(self.lock(Lock::Filler, wait)?);
            stored = Some(self.store_in_slices(&address, bytes, filler, wait)?);
        }

        let writer = match writer {
            Some(writer) => writer,
            None => {
                let (writer, seen) = (self.writer(wait)?, std::mem::replace(&mut old, locate()));
                let link = |linked: Option<Linked>| linked.map(|it| it.slot.link());
                let is_sound = stored.is_none_or(|it| index.holes().still_has(&it.filled));
                let is_valid = is_sound && (is_blind || link(seen) == link(old));
                is_valid.then_some(writer).ok_or(Obstacle::Passing)?
            }
        };
        match new {
            Some(new) if fits => writer.put((&address, old), purpose, new, stored)?,
            None if !matches!(change, Change::Remove) => writer.keep(old, purpose)?,
            _ => writer.remove(old, now)?,
        }
        Ok(if fits { Updated::Done } else { Updated::TooLarge })
    }

    /// Takes the writers' lock only to find frames for each slice. The hand leaves them alone for as
    /// long as the `filler`'s lock is held.
    #[inline(never)]
    fn store_in_slices(
        &self,
        address: &Address,
        record: &[u8],
        filler: &Guard<W>,
        wait: Wait,
    ) -> Result<Stored, Obstacle> {
        let (index, slice) = (self.index(), self.layout.slice_bytes);
        let (census, mut chain, mut parts) = (index.census(), None::<Chain>, Vec::new());
        loop {
            let writer = self.writer(wait)?;
            let place = match chain {
                Some(chain) => chain.filled.frame.place(),
                None => writer.target(address, index.locate(address).map(|(old, _)| old))?.place,
            };
            census.set(Field::Pinned, chain.map_or(u64::MAX, |chain| chain.filled.position));
            census.set(Field::PinnedWords, room_for(record.len()) as u64);
            writer.make_room(room_for(slice), place);
            if chain.is_some_and(|chain| !index.holes().still_has(&chain.filled)) {
                return Err(Obstacle::Passing);
            }
            let longer = index
                .holes()
                .extend(chain, place, record, slice, |to, part| parts.push((to, part)));
            let Chain { filled, done, .. } =
                *chain.insert(longer.ok_or_else(|| writer.mend_queue())?);
            census.set(Field::Pinned, filled.position);
            drop(writer);

            parts.drain(..).for_each(|(to, part)| store_bytes(to, part));
            filler.step()?;
            if done == record.len() {
                return Ok(Stored { filled, place, length: done, hash: index.hash(record) });
            }
        }
    }
}
