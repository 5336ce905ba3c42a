//! `Native::Table`'s methods on all its entries at once.

use fast_cache_engine::{Now, Table as _};
use fast_cache_formats::glob;
use magnus::value::{LazyId, ReprValue};
use magnus::{Error, Module, RArray, RClass, RHash, RString, Ruby, Value, method};

use super::table::Table;
use crate::ruby::clock::Clock;
use crate::ruby::{self, This, named};

/// The keys under `prefix` whose remainder matches `glob` or `regexp`.
fn matching_keys(
    vm: &Ruby,
    table: This<Table>,
    prefix: RString,
    matchers: RHash,
) -> Result<RArray, Error> {
    named!(matchers => glob: Option<RString>, regexp: Option<Value>);
    let (prefix, glob) = (ruby::to_bytes(prefix)?, glob.map(ruby::to_bytes).transpose()?);
    let keys = vm.ary_new();
    for key in table.operations.keys_under(&prefix).map_err(ruby::no_memory)? {
        let name = &key[prefix.len()..];
        if glob.as_ref().is_some_and(|glob| glob::matches(glob, name))
            || regexp.map_or(Ok(false), |regexp| is_match(regexp, name))?
        {
            ruby::push(keys, ruby::utf8(vm, &key));
        }
    }
    Ok(keys)
}

/// A Regexp raises on invalid UTF-8, so such bytes are replaced first.
fn is_match(regexp: Value, name: &[u8]) -> Result<bool, Error> {
    static MATCH: LazyId = LazyId::new("match?");
    let text = ruby::utf8(&ruby::vm_of(regexp), name);
    regexp.funcall(*MATCH, (text.scrub(None)?.unwrap_or(text),))
}

fn expired_keys(vm: &Ruby, table: This<Table>) -> Result<RArray, Error> {
    let keys = table.operations.expired_keys(&Clock::now()?.seconds()).map_err(ruby::no_memory)?;
    Ok(vm.ary_from_iter(keys.iter().map(|key| ruby::utf8(vm, key))))
}

/// Every expired entry goes, whatever `bytes` is.
fn evict_to(table: This<Table>, bytes: f64) -> Result<(), Error> {
    table.catch_up()?;
    table.operations.table().evict_to(bytes as usize, &Clock::now()?.seconds());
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
    class.define_method("matching_keys", method!(matching_keys, 2))?;
    class.define_method("expired_keys", method!(expired_keys, 0))?;
    class.define_method("evict_to", method!(evict_to, 1))?;
    class.define_method("clear", method!(|table: This<Table>| table.clear(), 0))?;
    class.define_method("remove_objects_with_classes", method!(remove_objects_with_classes, 0))?;
    class.define_method("close", method!(close, 0))
}
