//! A shared file holds no objects, so each process makes its own frozen copy of a value, and keeps
//! it in a private table for as long as the record is the same.

use fast_cache_engine::{
    Change, Found, Held, NEVER, OwnedRecord, PrivateTable, Purpose, RecordBuilder, Table as _,
};
use magnus::{Error, Value};

use crate::ruby::roots::{Referent, Root, Roots};
use crate::value::{Codec, Packed};

/// `root` gives what keeps a new copy alive.
#[inline(never)]
pub fn value_of(
    found: &Found<Referent>,
    copies: &PrivateTable<Roots>,
    codec: &Codec,
    root: impl FnOnce(&Packed) -> Result<Option<Root>, Error>,
) -> Result<Option<Value>, Error> {
    let (record, serial) = (found.record(), found.serial().expect("a frozen record has one"));
    let is_same = |held: &Held<_>| held.owned.and_then(OwnedRecord::serial) == Some(serial);
    if let Some(copy) = copies.read(record.key(), |held| held.filter(is_same)?.object) {
        return Ok(Some(copy.0));
    }
    let mut builder = RecordBuilder::default();
    let Some(packed) = codec.load_to_hold(record, &mut builder)? else { return Ok(None) };
    if let Some(new) = OwnedRecord::standing_for(record, serial, (packed.flags, builder.payload()))
    {
        _ = copies
            .update(record.key(), Purpose::Tidy, root(&packed)?, &0.0, |_| Change::Put(new, NEVER));
    }
    Ok(packed.object)
}
