//! Reads of a store that has a remote. Whatever memory cannot answer in full is declined.

use magnus::{Error, Module, RArray, RClass, RHash, Value, method};

use super::{Call, FastPath};
use crate::raw::{self, This};
use crate::store::Stop;
use crate::store::copies::Copies;

impl Call {
    #[inline(always)]
    fn read_copy(&self, copies: &Copies, name: Value, pins: Value) -> Result<Value, Stop> {
        if self.options.force || !self.options.local {
            return Err(Stop::Decline);
        }
        let mut draft = self.table.draft();
        self.draft_key_and_version(name, &mut draft)?;
        let found = copies.find(draft.key(), self.options.raw, RHash::from_value(pins))?;
        let found = found.filter(|found| found.record.has_version(draft.version()));
        self.table.unpack(found.ok_or(Stop::Decline)?.take())?.ok_or(Stop::Decline)
    }

    #[inline(always)]
    fn count_copies(&self, copies: &Copies, hits: u64) {
        copies.hits.set(copies.hits.get() + hits);
        self.table.shelf.lock().stats.hits += hits;
    }
}

fn read_copy(
    this: This<FastPath>,
    copies: This<Copies>,
    name: Value,
    options: Value,
    pins: Value,
) -> Result<Value, Error> {
    this.run(options, |call| {
        call.read_copy(&copies, name, pins).inspect(|_| call.count_copies(&copies, 1))
    })
}

fn read_copies(
    this: This<FastPath>,
    copies: This<Copies>,
    names: RArray,
    options: Value,
    pins: Value,
) -> Result<Value, Error> {
    this.run(options, |call| {
        let count = names.len();
        let hits = raw::ruby().hash_new_capa(count);
        for name in (0..count).map(|index| raw::element(names, index)) {
            raw::insert(hits, name, call.read_copy(&copies, name, pins)?)?;
        }
        call.count_copies(&copies, count as u64);
        Ok(hits)
    })
}

pub fn init(class: RClass) -> Result<(), Error> {
    class.define_method("read_copy", method!(read_copy, 4))?;
    class.define_method("read_copies", method!(read_copies, 4))
}
