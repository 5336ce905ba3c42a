//! Whoever can write the file can run code through the values in it.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::{OpenError, os, refused};

pub const ROOT: u32 = 0;

#[derive(Clone, Copy, PartialEq)]
pub enum Trust {
    Own,
    /// It is this user's, but others can write it.
    Exposed,
    /// This process is root, and the file is that user's.
    Lesser(u32),
    /// Root made it, and this process is not root.
    Roots,
}

pub fn of(metadata: &Metadata) -> Result<Trust, OpenError> {
    match (metadata.uid(), os::user_id()) {
        _ if metadata.is_symlink() => refused("is a symbolic link"),
        _ if !metadata.is_file() => refused("is not a regular file"),
        (owner, user) if owner == user => {
            Ok(if is_exposed(metadata) { Trust::Exposed } else { Trust::Own })
        }
        (owner, ROOT) => Ok(Trust::Lesser(owner)),
        (ROOT, _) if may_be_a_cache(metadata) => Ok(Trust::Roots),
        (owner, _) => refused(format!("is owned by another user (uid {owner})")),
    }
}

pub fn is_exposed(metadata: &Metadata) -> bool {
    metadata.mode() & 0o022 != 0
}

pub fn exposure(metadata: &Metadata) -> String {
    format!("can be written by other users (mode {:o})", metadata.mode() & 0o777)
}

/// The file or folder on the way to `path` that root has kept to itself, as it does those that it makes.
pub fn kept_by_root(path: &Path) -> Option<&Path> {
    let (nearest, metadata) = path.ancestors().find_map(|at| Some((at, fs::metadata(at).ok()?)))?;
    (metadata.uid() == ROOT && metadata.mode() & 0o007 == 0).then_some(nearest)
}

/// As far as one who cannot read it can tell.
fn may_be_a_cache(metadata: &Metadata) -> bool {
    metadata.mode() & 0o717 == 0o600
        && (metadata.len() == 0 || crate::SIZES.contains(&metadata.len()))
}
