//! One cache in a mapped file, for every process of an app on a host. docs/internals/format.md has the layout.
//!
//! [`Region`] is the table, in safe Rust over atomic words and a [`Member`], so that tests can stop
//! it at any step. [`SharedTable`] keeps a region attached to whichever file is at a path.

mod attachment;
mod eviction_rank;
mod file;
mod flight;
mod format1;
mod listener_handle;
mod memory;
mod moving;
mod opener;
mod region;
mod table;

pub use file::OpenError;
pub use file::descriptor::Descriptor;
pub use file::os::{await_change, wake};
pub use flight::{Flight, Runner};
pub use listener_handle::ListenerHandle;
pub use memory::lock::{Member, Obstacle};
pub use memory::word::Word;
pub use moving::{Source, carry};
pub use opener::{Size, remove_if_abandoned};
pub use region::{Layout, Region};
pub use table::{Hooks, SIZES, SharedTable};
