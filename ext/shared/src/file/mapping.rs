//! The file's words.

use std::fs::File;
use std::io;
use std::ops::Deref;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::atomic::AtomicU64;

use memmap2::MmapRaw;

use super::os;
use crate::memory::WORD;

pub struct Mapping {
    words: MmapRaw,
    /// No lock is ever taken through it, so a forked child can keep it.
    pub file: File,
}

impl Mapping {
    pub fn new(file: File, size: u64) -> io::Result<Self> {
        let words = memmap2::MmapOptions::new().len(size as usize).map_raw(&file)?;
        // Reading ahead makes Linux cache the file in pieces of up to 2 MB, each written back whole.
        words.advise(memmap2::Advice::Random)?;
        Ok(Self { words, file })
    }

    /// For one that does not join the file.
    pub fn of(path: &Path, size: u64) -> io::Result<Self> {
        let file = super::descriptor::options().open(path)?;
        match file.metadata()?.len() == size {
            true => Self::new(file, size),
            false => Err(io::ErrorKind::NotFound.into()),
        }
    }
}

impl Deref for Mapping {
    type Target = [AtomicU64];

    #[inline(always)]
    fn deref(&self) -> &[AtomicU64] {
        // SAFETY: a mapping is aligned, lasts as long as `self`, and is only used as atomics.
        unsafe { std::slice::from_raw_parts(self.words.as_ptr().cast(), self.words.len() / WORD) }
    }
}

/// Frees the space of a file that has lost its name, which an idle member would otherwise hold on to.
/// The header stays, to tell those who still look at it.
pub fn release_if_unlinked(file: &File) {
    const KEPT: u64 = 4096;
    if let Some(metadata) = file.metadata().ok().filter(|it| it.nlink() == 0 && it.len() > KEPT) {
        os::deallocate(file, KEPT..metadata.len());
    }
}
