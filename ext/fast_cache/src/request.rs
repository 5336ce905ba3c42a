//! A call's key, version and options, read from the caller's own objects as Rails would read them.

pub mod key;
pub mod key_size;
pub mod options;
pub mod tags;
mod text;
pub mod version;
mod versioned_parts;

use fast_cache_formats::buffer::OutOfMemory;
use magnus::{Error, RModule, Ruby};

/// Why the fast path does not finish a call. Unless it raises, the table is as it was.
pub enum NotTaken {
    /// Only Rails' own code knows what the call means.
    Unusual,
    /// The call is understood, but something is waiting for what Rails' code does with it.
    Observed,
    Raised(Error),
}

impl From<Error> for NotTaken {
    fn from(error: Error) -> Self {
        Self::Raised(error)
    }
}

impl From<OutOfMemory> for NotTaken {
    fn from(cause: OutOfMemory) -> Self {
        Self::Raised(crate::ruby::no_memory(cause))
    }
}

pub fn init(vm: &Ruby, native: RModule) -> Result<(), Error> {
    options::init(vm);
    tags::init(native)?;
    key_size::init(native)
}
