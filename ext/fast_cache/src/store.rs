//! The native half of `ActiveSupport::Cache::FastCacheStore`.
//!
//! [`table::Table`] holds the entries. [`fast_path::FastPath`] runs whole Store operations on it,
//! and [`general_path`] lets Rails' own methods reach it one entry at a time. With a remote,
//! [`copies::Copies`] decides which entries may be served.

mod compressor;
mod copies;
mod fast_path;
mod general_path;
mod key;
mod options;
mod recent_strings;
mod record;
mod table;
mod usage;
mod version;

use magnus::{Error, RModule, Ruby};

/// Why the fast path stopped.
enum Stop {
    /// The call is unusual, and nothing has changed yet: Rails' own method must run instead.
    Decline,
    Raise(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Raise(error)
    }
}

pub fn init(ruby: &Ruby, native: RModule) -> Result<(), Error> {
    options::init(ruby);
    compressor::init(native)?;
    usage::init(general_path::init(ruby, native)?)?;
    copies::init(ruby, native)?;
    fast_path::init(ruby, native)
}
