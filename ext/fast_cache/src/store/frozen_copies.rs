//! A shared file holds no objects, so each process makes its own frozen copy of a value, and keeps
//! it in a private table for as long as the record is the same.

use fast_cache_engine::{
    Change, Found, Lookup, NEVER, PrivateTable, Purpose, RecordBuilder, Table as _,
};
use magnus::{Error, Value};

use crate::ruby;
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
    let key = found.record().key();
    let version = &found.serial().expect("a frozen record has one").to_le_bytes();
    let copy =
        copies.read(key, |held| held.filter(|held| held.record.version() == version)?.object);
    if let Some(copy) = copy {
        return Ok(Some(copy.0));
    }
    let mut builder = RecordBuilder::default();
    builder.restart_with(Lookup::new(key, version)).map_err(ruby::no_memory)?;
    let Some(packed) = codec.load_to_hold(found.record(), &mut builder)? else { return Ok(None) };
    if let Some(record) = builder.finish(packed.flags) {
        copies.update(key, Purpose::Tidy, root(&packed)?, &0.0, |_| Change::Put(record, NEVER));
    }
    Ok(packed.object)
}
