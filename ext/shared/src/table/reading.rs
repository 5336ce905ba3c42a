//! Reading a record. A long one that this process has kept is known by its seal, and not copied again.

use fast_cache_engine::{
    Change, Flags, Held, Keeper, NEVER, OwnedRecord, PrivateTable, Purpose, Table, pick,
};

use super::SharedTable;
use crate::memory::copied::{Copied, SHORT};

/// A shorter record is quick to copy.
const KEPT_FROM: usize = 16 << 10;
/// How many long records are remembered as having been read.
pub const READ_ONCE: usize = 1024;

impl SharedTable {
    /// `kept` has records as they were read from here, each with its hash for a serial.
    #[inline(always)]
    pub fn read_with<K: Keeper, R>(
        &self,
        kept: &PrivateTable<K>,
        key: &[u8],
        look: impl FnOnce(Option<Held<K::Object>>) -> R,
    ) -> R {
        let mut copied = Copied::up_to(SHORT);
        let mut found = self.find(key, &mut copied);
        let mut object = None;
        if copied.is_incomplete {
            (found, object) = self.find_long(kept, key, &mut copied);
        }
        let held = found.and_then(|(deadline, cost)| copied.held(deadline, cost));
        look(held.map(|held| Held { object, ..held }))
    }

    #[inline(never)]
    fn find_long<K: Keeper>(
        &self,
        kept: &PrivateTable<K>,
        key: &[u8],
        copied: &mut Copied,
    ) -> (Option<(f64, usize)>, Option<K::Object>) {
        *copied = Copied::default();
        let known =
            kept.read(key, |held| held.and_then(|held| Some((held.owned?.clone(), held.object))));
        if let Some((record, object)) = known {
            let recognize = |hash| self.attachment.borrow().as_ref()?.region.recognize(key, hash);
            if let Some(found) = record.serial().and_then(recognize) {
                copied.owned = Some(record);
                return (Some(found), object);
            }
            kept.remove(key, &0.0);
        }
        let found = self.find(key, copied);
        if let Some(record) =
            found.and(copied.owned.as_ref()).filter(|it| self.is_worth_keeping(it))
        {
            _ = kept.update(key, Purpose::Tidy, None, &0.0, |_| Change::Put(record.clone(), NEVER));
        }
        (found, None)
    }

    /// Not until it is read again. A frozen value is kept as its object, by whoever loads that.
    fn is_worth_keeping(&self, owned: &OwnedRecord) -> bool {
        let (record, hash) = (owned.record(), owned.serial().unwrap_or_default());
        record.as_bytes().len() >= KEPT_FROM
            && !record.flags().has(Flags::FROZEN)
            && self.read_once[pick(hash, READ_ONCE)].replace(hash as u16) == hash as u16
    }

    /// The deadline and cost of the record that `copied` then has.
    #[inline(always)]
    pub(super) fn find(&self, key: &[u8], copied: &mut Copied) -> Option<(f64, usize)> {
        loop {
            let attached = self.attached();
            let attachment = attached.as_ref()?;
            let found = attachment.region.find(key, copied);
            // A file that has been moved from is soon emptied.
            if found.is_some() || !attachment.barrier().has_moved() {
                return found;
            }
        }
    }
}
