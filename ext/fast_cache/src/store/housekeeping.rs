//! `Native::Table`'s methods on all its entries at once.

use fast_cache_engine::{Cursor, Held, Now, Table as _};
use fast_cache_formats::glob;
use magnus::value::{LazyId, ReprValue};
use magnus::{Error, Module, RClass, RHash, RString, Value, method};

use super::table::Table;
use crate::ruby::clock::Clock;
use crate::ruby::roots::Referent;
use crate::ruby::{self, This, named};

/// Yields the keys that both tests pass. They are found a batch at a time, so the block may remove them.
fn each_key(
    table: This<Table>,
    may_be_wanted: impl Fn(&Held<Referent>) -> bool + Sync,
    is_wanted: impl Fn(&[u8]) -> Result<bool, Error>,
) -> Result<(), Error> {
    let (vm, mut next) = (&ruby::vm(), Some(Cursor::default()));
    while let Some(from) = next {
        vm.thread_check_ints()?;
        let batch = table.operations.keys(from, &may_be_wanted).map_err(ruby::no_memory)?;
        for key in &batch.keys {
            if is_wanted(key)? {
                vm.yield_value::<_, Value>(ruby::utf8(vm, key))?;
            }
        }
        next = batch.next;
    }
    table.log_notices()
}

/// The keys under `prefix` whose remainder matches `glob` or `regexp`.
fn each_matching_key(table: This<Table>, prefix: RString, matchers: RHash) -> Result<(), Error> {
    named!(matchers => glob: Option<RString>, regexp: Option<Value>);
    let (prefix, glob) = (ruby::to_bytes(prefix)?, glob.map(ruby::to_bytes).transpose()?);
    each_key(
        table,
        |held| held.record.key().starts_with(&prefix),
        |key| {
            let name = &key[prefix.len()..];
            Ok(glob.as_ref().is_some_and(|glob| glob::matches(glob, name))
                || regexp.map_or(Ok(false), |regexp| is_match(regexp, name))?)
        },
    )
}

/// A Regexp raises on invalid UTF-8, so such bytes are replaced first.
fn is_match(regexp: Value, name: &[u8]) -> Result<bool, Error> {
    static MATCH: LazyId = LazyId::new("match?");
    let text = String::from_utf8_lossy(name);
    regexp.funcall(*MATCH, (ruby::utf8(&ruby::vm_of(regexp), text.as_bytes()),))
}

fn each_expired_key(table: This<Table>) -> Result<(), Error> {
    let now = Clock::now()?.seconds();
    each_key(table, |held| now.has_reached(held.deadline), |_| Ok(true))
}

/// Ruby will not let go of its lock while an interrupt is pending, and its timer leaves one after as
/// little work as moving to a new file.
fn prepare_for_long_work(table: &Table) -> Result<(), Error> {
    table.shared().inspect(|shared| shared.look_at_path());
    ruby::vm().thread_check_ints()
}

/// A private table has one user, so all of it goes.
fn clear_under(table: This<Table>, prefix: RString) -> Result<(), Error> {
    let prefix = ruby::to_bytes(prefix)?;
    prepare_for_long_work(&table)?;
    match table.shared().filter(|_| !prefix.is_empty()) {
        Some(shared) => {
            shared.clear_under(&prefix);
            table.operations.note_cleared();
        }
        None => table.clear(),
    }
    table.log_notices()
}

/// Every expired entry goes, whatever `bytes` is.
fn evict_to(table: This<Table>, bytes: f64) -> Result<(), Error> {
    table.catch_up()?;
    prepare_for_long_work(&table)?;
    table.operations.table().evict_to(bytes as usize, Clock::now()?.seconds());
    table.let_go();
    Ok(())
}

fn remove_objects_with_classes(table: This<Table>) -> Result<(), Error> {
    if table.shared().is_some() {
        table.operations.table().own.clear();
        return Ok(());
    }
    table.operations.remove_objects_with_classes().map_err(ruby::no_memory)
}

/// Lets go of a shared file until the next call, which logs any notices that it gives.
fn close(table: This<Table>) -> Result<(), Error> {
    table.catch_up()?;
    table.shared().inspect(|shared| shared.detach());
    Ok(())
}

pub fn init(class: RClass) -> Result<(), Error> {
    class.define_method("each_matching_key", method!(each_matching_key, 2))?;
    class.define_method("each_expired_key", method!(each_expired_key, 0))?;
    class.define_method("evict_to", method!(evict_to, 1))?;
    class.define_method("clear", method!(|table: This<Table>| table.clear(), 0))?;
    class.define_method("clear_under", method!(clear_under, 1))?;
    class.define_method("remove_objects_with_classes", method!(remove_objects_with_classes, 0))?;
    class.define_method("close", method!(close, 0))
}
