//! Making a `Native::Table`, private or on a file.

use std::path::PathBuf;

use fast_cache_engine::lru::Limits;
use fast_cache_engine::{PROFILE_WORDS, PrivateTable, Profiler};
use fast_cache_shared::{Hooks, OpenError, SIZES, SharedTable, Size, remove_if_abandoned};
use magnus::typed_data::Obj;
use magnus::{Class, Error, Exception, Module, Object, RClass, RHash, Ruby, Value, function};

use super::epoch;
use super::leases::unused_number;
use super::table::{Settings, Table};
use super::tables::Tables;
use crate::ruby::roots::Roots;
use crate::ruby::{self, named};

/// Each process's copies of long and frozen values take at most this fraction of the file's size.
const OWN_SHARE: usize = 8;
const HOOKS: Hooks = Hooks {
    pause: ruby::pause,
    is_interrupted: ruby::is_interrupted,
    aside: ruby::aside,
    on_notice: || epoch::advance(),
};

fn new(vm: &Ruby, arguments: RHash) -> Result<Obj<Table>, Error> {
    named!(arguments => size: usize, is_size_named: bool, max_entries: Option<usize>, path: Option<PathBuf>,
        origin: Option<i64>, holds_copies: bool,
        profile: bool, by_reference: bool, warns_of_forks: bool, objects: Value, log: Value);
    let asked = if is_size_named { Size::Named(size as u64) } else { Size::Default(size as u64) };
    let shared = path.map(|path| open(vm, path, asked)).transpose()?;
    // Ruby then collects soon, which unmaps the files of stores that the program has dropped.
    shared.as_ref().inspect(|shared| vm.gc_adjust_memory_usage(shared.size() as isize));
    let limits = Limits {
        max_bytes: shared.as_ref().map_or(size, |shared| shared.size() / OWN_SHARE),
        max_entries: max_entries.unwrap_or(usize::MAX),
    };
    let profiler = profile.then(|| Profiler::new(if shared.is_some() { 0 } else { PROFILE_WORDS }));
    let tables = Tables { own: PrivateTable::new(limits, Roots::default()), shared };
    let origin = origin.map_or_else(|| unused_number().0, |origin| origin as u64);
    let table = Table::new(
        tables,
        Settings { origin, holds_copies, profiler, by_reference, warns_of_forks, objects, log },
    );
    table.catch_up().map(|()| table)
}

fn open(vm: &Ruby, path: PathBuf, size: Size) -> Result<Box<SharedTable>, Error> {
    SharedTable::open(path.clone(), size, HOOKS).map(Box::new).map_err(|error| {
        let message = format!("the shared cache {} {error}", path.display());
        let code = match error {
            OpenError::Refused(_) | OpenError::Unavailable(_) => {
                return Error::new(vm.exception_arg_error(), message);
            }
            OpenError::NoRoom { .. } => libc::ENOSPC,
            OpenError::System(error) => error.raw_os_error().unwrap_or(libc::EIO),
        };
        let exception = vm.exception_system_call_error().new_instance((message, code));
        exception.map_or_else(|error| error, |exception: Exception| exception.into())
    })
}

pub fn init(class: RClass) -> Result<(), Error> {
    class.const_set("MIN_SHARED_SIZE", *SIZES.start())?;
    class.const_set("MAX_SHARED_SIZE", *SIZES.end())?;
    class.define_singleton_method(
        "remove_if_abandoned",
        function!(|path: PathBuf| remove_if_abandoned(&path, HOOKS).is_some(), 1),
    )?;
    class.define_singleton_method("new", function!(new, 1))
}
