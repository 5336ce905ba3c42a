//! The file as the system sees it: its descriptors and locks, who may write it, and its making.

pub mod creation;
pub mod descriptor;
pub mod header;
pub mod mapping;
pub mod membership;
pub mod os;
pub mod trust;

use std::fs::{self, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

/// Each reason is the end of a sentence about the file.
#[derive(Debug)]
pub enum OpenError {
    Refused(String),
    /// The app can run without the cache until this ends.
    Unavailable(String),
    NoRoom {
        wanted: u64,
        free: u64,
    },
    System(io::Error),
}

impl From<io::Error> for OpenError {
    fn from(error: io::Error) -> Self {
        Self::System(error)
    }
}

impl std::fmt::Display for OpenError {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Refused(reason) | Self::Unavailable(reason) => out.write_str(reason),
            Self::NoRoom { wanted, free } => {
                write!(out, "needs {wanted} bytes, and its file system has room for {free}")
            }
            Self::System(error) => write!(out, "cannot be opened: {error}"),
        }
    }
}

pub fn refused<T>(reason: impl Into<String>) -> Result<T, OpenError> {
    Err(OpenError::Refused(reason.into()))
}

/// A file that changes in any of these must be judged again.
#[derive(Clone, Copy, PartialEq)]
pub struct Identity {
    device: u64,
    inode: u64,
    owner: u32,
    is_exposed: bool,
    pub size: u64,
}

impl Identity {
    pub fn of(metadata: &Metadata) -> Self {
        Self {
            device: metadata.dev(),
            inode: metadata.ino(),
            owner: metadata.uid(),
            is_exposed: trust::is_exposed(metadata),
            size: metadata.len(),
        }
    }

    /// A path that cannot be looked at, say after a change of user, counts as unchanged.
    pub fn is_at(self, path: &Path) -> bool {
        match fs::symlink_metadata(path) {
            Ok(metadata) => Self::of(&metadata) == self,
            Err(error) => !matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory),
        }
    }
}
