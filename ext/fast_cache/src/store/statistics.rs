//! `Native::Table`'s totals, and what fills it.

use fast_cache_engine::{Now, ReadsRow, Table as _, Total, UsageRow};
use magnus::{Error, Fixnum, Module, RArray, RClass, RHash, RString, Ruby, method};

use super::table::Table;
use crate::request::version;
use crate::ruby::clock::Clock;
use crate::ruby::{self, This};
use crate::totals;

/// One read on the general path. With its key, the profile hears of it too.
fn count_read(
    vm: &Ruby,
    table: This<Table>,
    is_hit: bool,
    key: Option<RString>,
) -> Result<(), Error> {
    table.operations.count_reads(is_hit.into(), (!is_hit).into());
    // Copies tell the profile of their own reads.
    let Some(key) = key.filter(|_| !table.holds_copies) else { return Ok(()) };
    let builder = &mut table.scratch.lend().builder;
    version::start_record(key, ruby::nil(vm), builder)?;
    table.operations.profile_read(builder.key(), is_hit, &Clock::now()?);
    Ok(())
}

fn add(table: This<Table>, total: Total, amount: Fixnum) {
    table.operations.table().add(total, amount.to_i64() as u64);
}

fn remote_stats(vm: &Ruby, table: This<Table>) -> Result<RHash, Error> {
    let (totals, hash) = (table.operations.table().stats().totals, vm.hash_new());
    for (name, total) in [
        ("writes", Total::RemoteWrites),
        ("local_hits", Total::LocalHits),
        ("remote_hits", Total::RemoteHits),
        ("invalidations", Total::Invalidations),
    ] {
        hash.aset(vm.sym_new(name), totals[total as usize])?;
    }
    Ok(hash)
}

fn stats(vm: &Ruby, table: This<Table>) -> Result<RHash, Error> {
    table.catch_up()?;
    let stats = table.operations.table().stats();
    let total = |total: Total| stats.totals[total as usize];
    let hash =
        totals::to_hash(total(Total::Hits), total(Total::Misses), stats.turnover, stats.entries)?;
    hash.aset(vm.sym_new("bytes"), stats.bytes)?;
    hash.aset(vm.sym_new("max_bytes"), stats.max_bytes)?;
    hash.aset(vm.sym_new("general_calls"), total(Total::GeneralCalls))?;
    hash.aset(vm.sym_new("refusals"), total(Total::Refusals))?;
    hash.aset(vm.sym_new("stale_hits"), total(Total::StaleHits))?;
    hash.aset(vm.sym_new("refreshes"), total(Total::Refreshes))?;
    hash.aset(vm.sym_new("refresh_failures"), total(Total::RefreshFailures))?;
    if let Some(shared) = table.shared() {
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
        .usage(&ruby::to_bytes(namespace)?, depth, limit, Clock::now()?.seconds())
        .map_err(ruby::no_memory)?;
    let to_ruby = |rows: &[UsageRow]| {
        vm.ary_from_iter(rows.iter().map(|row| (ruby::utf8(vm, &row.name), row.entries, row.bytes)))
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
    table.catch_up()?;
    let to_ruby = |rows: &[ReadsRow]| {
        vm.ary_from_iter(rows.iter().map(|row| (ruby::utf8(vm, &row.name), row.hits, row.misses)))
    };
    Ok(table.operations.profile(&ruby::to_bytes(namespace)?, depth).map(|profile| {
        (vm.ary_from_iter(profile.hit_rates), to_ruby(&profile.keys), to_ruby(&profile.prefixes))
    }))
}

/// Why a shared table has no file that it may use, and whether its deletes reach the others all the same.
fn failure(table: This<Table>) -> Option<(String, bool)> {
    table.shared()?.failure()
}

pub fn init(class: RClass) -> Result<(), Error> {
    class.define_method("count_read", method!(count_read, 2))?;
    macro_rules! counting {
        ($($name:literal => $total:ident),*) => {$(
            class.define_method($name, method!(|table, amount| add(table, Total::$total, amount), 1))?;
        )*};
    }
    counting!("count_hits" => Hits, "count_misses" => Misses, "count_local_hits" => LocalHits,
        "count_remote_hits" => RemoteHits, "count_remote_writes" => RemoteWrites,
        "count_stale_hits" => StaleHits, "count_refreshes" => Refreshes,
        "count_refresh_failures" => RefreshFailures);
    class.define_method("failure", method!(failure, 0))?;
    class.define_method(
        "path",
        method!(|table: This<Table>| table.shared().map(|it| it.path().display().to_string()), 0),
    )?;
    class.define_method("stats", method!(stats, 0))?;
    class.define_method("remote_stats", method!(remote_stats, 0))?;
    class.define_method("profile", method!(profile, 2))?;
    class.define_method("usage", method!(usage, 3))?;
    class.define_method("reset_stats", method!(|table: This<Table>| table.reset_totals(), 0))
}
