//! What only a store on a shared table has: its file, its frozen copies and its flights.

use std::cell::RefCell;
use std::path::PathBuf;

use fast_cache_engine::lru::Limits;
use fast_cache_engine::{Change, Found, Lookup, NEVER, Purpose, RecordBuilder, Table as _};
use fast_cache_shared::{Flight, Hooks, OpenError, SIZES, SharedTable};
use magnus::typed_data::Obj;
use magnus::{
    Class, DataTypeFunctions, Error, Exception, Module, Object, RClass, RModule, RString, Ruby,
    TypedData, Value, function, method,
};

use super::fast_path::reconsider;
use super::table::Table;
use crate::ruby::clock::Clock;
use crate::ruby::roots::Referent;
use crate::ruby::{self, This};

/// Each process's frozen copies take at most this fraction of the file's size.
const FROZEN_SHARE: usize = 8;

fn open(path: PathBuf, size: usize, profile: bool, objects: Value) -> Result<Obj<Table>, Error> {
    // The gate logs the notices, when the next call asks for its verdict.
    let hooks = Hooks { pause: ruby::pause, on_notice: || reconsider() };
    let shared = SharedTable::open(path.clone(), size as u64, hooks).map_err(|error| {
        let message = format!("the shared cache {} {error}", path.display());
        let code = match error {
            OpenError::Refused(_) => {
                return Error::new(ruby::vm().exception_arg_error(), message);
            }
            OpenError::NoRoom { .. } => libc::ENOSPC,
            OpenError::System(error) => error.raw_os_error().unwrap_or(libc::EIO),
        };
        let exception = ruby::vm().exception_system_call_error().new_instance((message, code));
        exception.map_or_else(|error| error, |exception: Exception| exception.into())
    })?;
    let limits = Limits { max_bytes: size / FROZEN_SHARE, max_entries: usize::MAX };
    Ok(Table::with(limits, Some(Box::new(shared)), profile, objects))
}

/// The frozen value of a record, made once for as long as this process's copy lasts.
#[inline(never)]
pub fn frozen_value(table: Obj<Table>, found: &Found<Referent>) -> Result<Option<Value>, Error> {
    let (copies, key) = (&table.operations.table().own, found.record().key());
    let version = &found.serial().expect("a frozen record has one").to_le_bytes();
    let copy =
        copies.read(key, |held| held.filter(|held| held.record.version() == version)?.object);
    if let Some(copy) = copy {
        return Ok(Some(copy.value()));
    }
    let mut builder = RecordBuilder::default();
    builder.restart_with(Lookup { key, version }).map_err(ruby::no_memory)?;
    let Some(packed) = table.codec.load_to_hold(found.record(), &mut builder)? else {
        return Ok(None);
    };
    if let Some(record) = builder.finish(packed.flags) {
        let root = Table::root(table, &packed)?;
        copies.update(key, Purpose::Tidy, root, &0.0, |_| Change::Put(record, NEVER));
    }
    table.report_growth();
    Ok(packed.object)
}

fn shared(table: &Table) -> Result<&SharedTable, Error> {
    let shared = table.operations.table().shared.as_deref();
    shared.ok_or_else(|| Error::new(ruby::vm().exception_type_error(), "not a shared table"))
}

/// False if the key has been renewed.
fn delete_if_expired(table: This<Table>, key: RString) -> Result<bool, Error> {
    Ok(table.operations.retire(&ruby::to_bytes(key)?, 0.0, &Clock::now()?))
}

/// If the file cannot be opened, or locked, its caller computes the key as though it had the claim.
#[derive(TypedData)]
#[magnus(class = "FastCache::Native::Claim", free_immediately)]
struct Claim {
    flight: RefCell<Option<Flight>>,
}

impl DataTypeFunctions for Claim {}

impl Claim {
    fn open(this: This<Self>, table: This<Table>, key: RString) -> Result<(), Error> {
        this.flight.replace(Flight::open(shared(&table)?.path(), &ruby::to_bytes(key)?).ok());
        Ok(())
    }

    /// nil, or the number of the run that is ahead and whether that is waiting.
    fn take(this: This<Self>) -> Option<(u64, bool)> {
        let runner = this.flight.borrow().as_ref()?.claim().ok()??;
        Some((runner.run, runner.is_waiting))
    }

    fn set_waiting(this: This<Self>, is_waiting: bool) {
        this.flight.borrow().iter().for_each(|flight| _ = flight.set_waiting(is_waiting));
    }
}

pub fn init(vm: &Ruby, native: RModule, table: RClass) -> Result<(), Error> {
    table.const_set("MIN_SHARED_SIZE", *SIZES.start())?;
    table.const_set("MAX_SHARED_SIZE", *SIZES.end())?;
    table.define_singleton_method("open", function!(open, 4))?;
    table.define_method("delete_if_expired", method!(delete_if_expired, 1))?;
    table.define_method(
        "take_notices",
        method!(|table: This<Table>| shared(&table).map(SharedTable::take_notices), 0),
    )?;
    table.define_method(
        "detach",
        method!(|table: This<Table>| shared(&table).map(SharedTable::detach), 0),
    )?;

    let claim = native.define_class("Claim", vm.class_object())?;
    claim.define_singleton_method("new", function!(|| Claim { flight: RefCell::default() }, 0))?;
    claim.define_method("open", method!(Claim::open, 2))?;
    claim.define_method("take", method!(Claim::take, 0))?;
    claim.define_method("waiting=", method!(Claim::set_waiting, 1))?;
    claim.define_method("close", method!(|this: This<Claim>| drop(this.flight.take()), 0))
}
