//! One cache in a mapped file, for every process of an app on a host. docs/format.md has the layout.
//!
//! [`Region`] is the table, in safe Rust over atomic words and a [`Member`], so that tests can stop
//! it at any step. [`SharedTable`] keeps a region attached to whichever file is at a path.

mod descriptor;
mod file;
mod flight;
mod header;
mod membership;
mod os;
mod region;
mod table;

pub use file::OpenError;
pub use flight::{Flight, Runner};
pub use region::{Layout, Member, Region, Word};
pub use table::{Hooks, SIZES, SharedTable};
