//! `Native::Table`'s Ruby methods, which take keys and versions that Rails has normalised.

use fast_cache_engine::{Limits, NEVER};
use fast_cache_formats::glob;
use magnus::typed_data::Obj;
use magnus::value::ReprValue;
use magnus::{
    Error, Module, Object, RArray, RClass, RHash, RModule, RString, Ruby, TryConvert, Value,
    function, method,
};

use super::record::{Form, Record};
use super::table::{Condition, Holding, Table, Taken};
use super::version;
use crate::clock::Clock;
use crate::raw::{self, This};
use crate::value::Objects;

/// What was under a key at some moment, for a later write to depend on.
#[magnus::wrap(class = "FastCache::Native::Stamp", free_immediately)]
struct Stamp(Option<Record>);

/// The bits of `write`'s `flags`.
const FROZEN: u8 = 1;
const REFERENCE: u8 = 2;
const CODED: u8 = 4;

fn new(max_bytes: usize, max_entries: usize, objects: Value) -> Obj<Table> {
    Table::allocate(Limits { max_bytes, max_entries }, Objects(objects.into()))
}

/// `[value, expires_at, version, stamp]`, whether expired or not. Only a coded value has the stamp.
fn read(table: This<Table>, key: RString) -> Result<Option<RArray>, Error> {
    let found = raw::with_bytes(key, |key| {
        let mut engine = table.shelf.lock();
        engine
            .get(&table.lookup(key))
            .map(|slot| (Taken::from(slot.entry()), slot.entry().clone(), slot.deadline()))
    });
    let Some((taken, record, deadline)) = found else { return Ok(None) };
    let Some(value) = table.unpack(taken)? else { return Ok(None) };
    let version = version::read(record.version(), table.objects())?;
    let ruby = raw::ruby();
    let expires_at = (deadline < NEVER).then_some(deadline);
    let members = [
        value,
        ruby.into_value(expires_at),
        ruby.into_value(version),
        ruby.into_value(record.form().has(Form::CODED).then(|| Stamp(Some(record.clone())))),
    ];
    Ok(Some(ruby.ary_new_from_values(&members)))
}

/// `condition` is nil, a stamp, or true for `unless_exist`, which also asks the block whether the
/// key exists once the value is packed.
/// The result is nil if it did not hold, and false if the entry is larger than the cache.
#[expect(clippy::too_many_arguments, reason = "keyword arguments would allocate")]
fn write(
    table: This<Table>,
    key: RString,
    value: Value,
    expires_at: Option<f64>,
    version: Value,
    flags: u8,
    compress_from: Option<f64>,
    condition: Value,
) -> Result<Option<bool>, Error> {
    let mut draft = table.draft();
    version::draft_normalized(key, version, &mut draft)?;
    let holding = match (flags & FROZEN != 0, flags & REFERENCE != 0) {
        (true, _) => Holding::Frozen,
        (false, true) => Holding::Reference,
        (false, false) => Holding::Copy,
    };
    let mut packed = table.pack(&mut draft, value, holding, compress_from)?;
    if flags & CODED != 0 {
        packed.form = packed.form.with(Form::CODED);
    }
    let expected = if raw::is_immediate(condition) {
        None
    } else {
        Some(<&Stamp>::try_convert(condition)?.0.clone())
    };
    let condition = match &expected {
        Some(record) => Condition::Unchanged(record.as_ref()),
        None if !condition.to_bool() => Condition::Anything,
        None if raw::ruby().yield_value(key)? => return Ok(None),
        None => Condition::NothingLive,
    };
    Ok(Table::insert(
        table.0,
        &mut draft,
        packed,
        expires_at.unwrap_or(NEVER),
        Clock::now()?,
        condition,
    ))
}

fn stamp(table: This<Table>, key: RString) -> Stamp {
    Stamp(raw::with_bytes(key, |key| {
        table.shelf.lock().peek(&table.lookup(key)).map(|slot| slot.entry().clone())
    }))
}

fn discard(table: This<Table>, stamp: &Stamp) {
    stamp.0.iter().for_each(|record| table.remove_record(record));
}

fn delete(table: This<Table>, key: RString) -> Result<bool, Error> {
    let clock = Clock::now()?;
    Ok(raw::with_bytes(key, |key| table.shelf.lock().remove(&table.lookup(key), &clock)))
}

/// The keys under `prefix` whose remainder matches `glob` or `regexp`.
fn matching_keys(
    table: This<Table>,
    prefix: RString,
    glob: Option<RString>,
    regexp: Option<Value>,
) -> Result<RArray, Error> {
    let (prefix, glob) = (
        raw::with_bytes(prefix, <[u8]>::to_vec),
        glob.map(|glob| raw::with_bytes(glob, <[u8]>::to_vec)),
    );
    let candidates: Vec<Record> = table
        .shelf
        .lock()
        .iter()
        .map(|slot| slot.entry())
        .filter(|record| record.key().starts_with(&prefix))
        .cloned()
        .collect();
    let keys = raw::ruby().ary_new();
    for record in candidates {
        let name = &record.key()[prefix.len()..];
        if glob.as_ref().is_some_and(|glob| glob::matches(glob, name))
            || regexp.map_or(Ok(false), |regexp| is_match(regexp, name))?
        {
            raw::push(keys, raw::new_string(record.key(), raw::UTF_8));
        }
    }
    Ok(keys)
}

/// A Regexp raises on invalid UTF-8, so such bytes are replaced first.
fn is_match(regexp: Value, name: &[u8]) -> Result<bool, Error> {
    static MATCH: magnus::value::LazyId = magnus::value::LazyId::new("match?");
    regexp.funcall(*MATCH, (raw::new_string(String::from_utf8_lossy(name).as_bytes(), raw::UTF_8),))
}

fn expired_keys(table: This<Table>) -> Result<RArray, Error> {
    let now = Clock::now()?.seconds();
    let expired: Vec<Record> = table
        .shelf
        .lock()
        .iter()
        .filter(|slot| slot.is_expired(&now))
        .map(|slot| slot.entry().clone())
        .collect();
    Ok(raw::ruby()
        .ary_from_iter(expired.iter().map(|record| raw::new_string(record.key(), raw::UTF_8))))
}

fn remove_expired(table: This<Table>) -> Result<(), Error> {
    let now = Clock::now()?.seconds();
    table.shelf.lock().remove_expired(&now);
    Ok(())
}

fn evict_to(table: This<Table>, bytes: f64) -> Result<(), Error> {
    let now = Clock::now()?.seconds();
    table.shelf.lock().evict_to(bytes as usize, &now);
    Ok(())
}

fn count_reads(table: This<Table>, hits: u32, misses: u32) {
    let stats = &mut table.shelf.lock().stats;
    stats.hits += u64::from(hits);
    stats.misses += u64::from(misses);
}

fn stats(ruby: &Ruby, table: This<Table>) -> Result<RHash, Error> {
    let stats = table.shelf.stats()?;
    let (bytes, limits) = {
        let engine = table.shelf.lock();
        (engine.bytes(), engine.limits())
    };
    stats.aset(ruby.sym_new("bytes"), bytes)?;
    stats.aset(ruby.sym_new("max_bytes"), limits.max_bytes)?;
    Ok(stats)
}

/// Returns the Table class.
pub fn init(ruby: &Ruby, native: RModule) -> Result<RClass, Error> {
    native.define_class("RecentStrings", ruby.class_object())?;
    native.define_class("Stamp", ruby.class_object())?;
    let class = native.define_class("Table", ruby.class_object())?;
    class.const_set("FROZEN", FROZEN)?;
    class.const_set("REFERENCE", REFERENCE)?;
    class.const_set("CODED", CODED)?;
    class.define_singleton_method("new", function!(new, 3))?;
    class.define_method("read", method!(read, 1))?;
    class.define_method("write", method!(write, 7))?;
    class.define_method("stamp", method!(stamp, 1))?;
    class.define_method("discard", method!(discard, 1))?;
    class.define_method("delete", method!(delete, 1))?;
    class.define_method("matching_keys", method!(matching_keys, 3))?;
    class.define_method("expired_keys", method!(expired_keys, 0))?;
    class.define_method("remove_expired", method!(remove_expired, 0))?;
    class.define_method("evict_to", method!(evict_to, 1))?;
    class.define_method("clear", method!(|table: This<Table>| table.shelf.clear(), 0))?;
    class.define_method("count_reads", method!(count_reads, 2))?;
    class.define_method("stats", method!(stats, 0))?;
    class
        .define_method("reset_stats", method!(|table: This<Table>| table.shelf.reset_stats(), 0))?;
    Ok(class)
}
