//! The start of the file, which says what it is. It is written in one piece, once the file has its size.

use std::fs::{File, Metadata};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};

use twox_hash::XxHash3_64;

use super::os;
use crate::memory::barrier::{BARRIER, MOVED};
use crate::memory::{HEADER_WORDS, WORD};

const MAGIC: u64 = u64::from_le_bytes(*b"fastcach");
pub const VERSION: u64 = 2;
const CHECKED: usize = 4 * WORD;
const BOOT_ID: std::ops::Range<usize> = 5 * WORD..5 * WORD + 36;
/// Zeroes in a file that has not been given one.
const FINGERPRINT: std::ops::Range<usize> = BOOT_ID.end..BOOT_ID.end + 4;
/// The word that holds the seed.
pub const SEED: usize = 3;
/// The word that numbers members as they join.
pub const JOINS: usize = 10;
const PREVIOUS_SIZE: usize = 12;
/// Where the words of a remote's listener start.
pub const TRACKING: usize = 13;

#[derive(Clone, Copy)]
pub struct Description {
    pub version: u64,
    pub size: u64,
    pub seed: u64,
    /// Of the file that its entries came from, or zero.
    pub previous_size: u64,
}

pub enum Header {
    Valid {
        description: Description,
        is_of_this_boot: bool,
        is_copy: bool,
        has_moved: bool,
    },
    OtherVersion(u64),
    Damaged,
    /// As its creator leaves it until it is ready.
    Blank,
    Unrecognized,
}

impl Header {
    pub fn read(file: &File, metadata: &Metadata) -> io::Result<Self> {
        let mut bytes = [0; HEADER_WORDS * WORD];
        file.read_at(&mut bytes, 0)?;
        let word = |place: usize| {
            u64::from_le_bytes(*bytes[place * WORD..].first_chunk().expect("a word"))
        };
        let [magic, version, size, seed, checksum] = std::array::from_fn(word);
        Ok(match (magic, version) {
            (0, _) if bytes.iter().all(|&byte| byte == 0) => Self::Blank,
            (MAGIC, _) if checksum != XxHash3_64::oneshot(&bytes[..CHECKED]) => Self::Damaged,
            (MAGIC, 0 | 3..) => Self::OtherVersion(version),
            (MAGIC, _) if size != metadata.len() || !crate::SIZES.contains(&size) => Self::Damaged,
            (MAGIC, _) => Self::Valid {
                description: Description {
                    version,
                    size,
                    seed,
                    previous_size: word(PREVIOUS_SIZE),
                },
                is_of_this_boot: bytes[BOOT_ID] == boot_id(),
                is_copy: ![[0; 4], fingerprint(metadata)]
                    .iter()
                    .any(|it| *it == bytes[FINGERPRINT]),
                has_moved: word(BARRIER) == MOVED,
            },
            _ => Self::Unrecognized,
        })
    }
}

impl Description {
    pub fn new(size: u64, previous_size: u64) -> Self {
        Self { version: VERSION, size, seed: random(), previous_size }
    }

    /// Makes an empty file into an empty cache.
    pub fn apply_to(&self, file: &File) -> io::Result<()> {
        os::allocate(file, self.size).inspect_err(|_| _ = file.set_len(0))?;
        let mut bytes = [MAGIC, self.version, self.size, self.seed].map(u64::to_le_bytes).concat();
        bytes.extend(XxHash3_64::oneshot(&bytes).to_le_bytes());
        bytes.extend(boot_id());
        bytes.resize(PREVIOUS_SIZE * WORD, 0);
        bytes.extend(self.previous_size.to_le_bytes());
        file.write_all_at(&bytes, 0)
    }
}

/// So that a copy of the file can be told from it.
pub fn mark_as_original(file: &File) -> io::Result<()> {
    file.write_all_at(&fingerprint(&file.metadata()?), FINGERPRINT.start as u64)
}

/// It survives a rename and a remount, as a device's number may not.
fn fingerprint(metadata: &Metadata) -> [u8; 4] {
    let born = metadata.created().ok().and_then(|at| at.duration_since(std::time::UNIX_EPOCH).ok());
    let words =
        [metadata.ino(), born.map_or(0, |born| born.as_nanos() as u64)].map(u64::to_le_bytes);
    (XxHash3_64::oneshot(words.as_flattened()) as u32 | 1).to_le_bytes()
}

fn boot_id() -> Vec<u8> {
    let mut id = os::boot_id();
    id.resize(BOOT_ID.len(), 0);
    id
}

/// A forked child has its parent's keys, so the time is hashed too.
pub fn random() -> u64 {
    RandomState::new().hash_one((std::time::SystemTime::now(), std::process::id()))
}
