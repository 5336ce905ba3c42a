//! `Native::Table`'s methods on all its entries at once.

use fast_cache_engine::{Now, ReadsRow, Table as _, Total, UsageRow};
use fast_cache_formats::glob;
use magnus::value::{LazyId, ReprValue};
use magnus::{Error, Module, RArray, RClass, RHash, RString, Ruby, Value, method};

use super::table::Table;
use crate::ruby::clock::Clock;
use crate::ruby::{self, This};
use crate::totals;

/// The keys under `prefix` whose remainder matches `glob` or `regexp`.
fn matching_keys(
    table: This<Table>,
    prefix: RString,
    glob: Option<RString>,
    regexp: Option<Value>,
) -> Result<RArray, Error> {
    let (prefix, glob) = (ruby::to_bytes(prefix)?, glob.map(ruby::to_bytes).transpose()?);
    let keys = ruby::vm().ary_new();
    for key in table.operations.keys_under(&prefix).map_err(ruby::no_memory)? {
        let name = &key[prefix.len()..];
        if glob.as_ref().is_some_and(|glob| glob::matches(glob, name))
            || regexp.map_or(Ok(false), |regexp| is_match(regexp, name))?
        {
            ruby::push(keys, ruby::utf8(&key));
        }
    }
    Ok(keys)
}

/// A Regexp raises on invalid UTF-8, so such bytes are replaced first.
fn is_match(regexp: Value, name: &[u8]) -> Result<bool, Error> {
    static MATCH: LazyId = LazyId::new("match?");
    let text = ruby::utf8(name);
    regexp.funcall(*MATCH, (text.scrub(None)?.unwrap_or(text),))
}

fn expired_keys(vm: &Ruby, table: This<Table>) -> Result<RArray, Error> {
    let keys = table.operations.expired_keys(&Clock::now()?.seconds()).map_err(ruby::no_memory)?;
    Ok(vm.ary_from_iter(keys.iter().map(|key| ruby::utf8(key))))
}

/// Every expired entry goes, whatever `bytes` is.
fn evict_to(table: This<Table>, bytes: f64) -> Result<(), Error> {
    table.reset_totals_in_new_process();
    table.operations.table().evict_to(bytes as usize, &Clock::now()?.seconds());
    table.let_go();
    Ok(())
}

fn remove_objects_with_classes(table: This<Table>) -> Result<(), Error> {
    if table.is_shared() {
        table.operations.table().own.clear();
        return Ok(());
    }
    table.operations.remove_objects_with_classes().map_err(ruby::no_memory)
}

fn stats(vm: &Ruby, table: This<Table>) -> Result<RHash, Error> {
    table.reset_totals_in_new_process();
    let stats = table.operations.table().stats();
    let total = |total: Total| stats.totals[total as usize];
    let hash =
        totals::to_hash(total(Total::Hits), total(Total::Misses), stats.turnover, stats.entries)?;
    hash.aset(vm.sym_new("bytes"), stats.bytes)?;
    hash.aset(vm.sym_new("max_bytes"), stats.max_bytes)?;
    hash.aset(vm.sym_new("general_calls"), total(Total::GeneralCalls))?;
    hash.aset(vm.sym_new("refusals"), total(Total::Refusals))?;
    if let Some(shared) = &table.operations.table().shared {
        hash.aset(vm.sym_new("members"), shared.members())?;
        hash.aset(vm.sym_new("stalls"), total(Total::Stalls))?;
    }
    Ok(hash)
}

/// The prefixes and the largest entries, each as its name, entries and bytes; and the expired bytes.
fn usage(
    vm: &Ruby,
    table: This<Table>,
    namespace: RString,
    depth: usize,
    limit: usize,
) -> Result<(RArray, RArray, usize), Error> {
    let usage = table
        .operations
        .usage(&ruby::to_bytes(namespace)?, depth, limit, &Clock::now()?.seconds())
        .map_err(ruby::no_memory)?;
    let to_ruby = |rows: &[UsageRow]| {
        vm.ary_from_iter(rows.iter().map(|row| (ruby::utf8(&row.name), row.entries, row.bytes)))
    };
    Ok((to_ruby(&usage.prefixes), to_ruby(&usage.largest), usage.expired_bytes))
}

/// Sizes with their hit rates; then keys and prefixes, each as its name, hits and misses.
fn profile(
    vm: &Ruby,
    table: This<Table>,
    namespace: RString,
    depth: usize,
) -> Result<Option<(RArray, RArray, RArray)>, Error> {
    table.reset_totals_in_new_process();
    let to_ruby = |rows: &[ReadsRow]| {
        vm.ary_from_iter(rows.iter().map(|row| (ruby::utf8(&row.name), row.hits, row.misses)))
    };
    Ok(table.operations.profile(&ruby::to_bytes(namespace)?, depth).map(|profile| {
        (vm.ary_from_iter(profile.hit_rates), to_ruby(&profile.keys), to_ruby(&profile.prefixes))
    }))
}

pub fn init(class: RClass) -> Result<(), Error> {
    class.define_method("matching_keys", method!(matching_keys, 3))?;
    class.define_method("expired_keys", method!(expired_keys, 0))?;
    class.define_method("evict_to", method!(evict_to, 1))?;
    class.define_method("clear", method!(|table: This<Table>| table.clear(), 0))?;
    class.define_method("remove_objects_with_classes", method!(remove_objects_with_classes, 0))?;
    class.define_method("stats", method!(stats, 0))?;
    class.define_method("profile", method!(profile, 2))?;
    class.define_method("usage", method!(usage, 3))?;
    class.define_method(
        "reset_stats",
        method!(|table: This<Table>| table.operations.reset_totals(), 0),
    )
}
