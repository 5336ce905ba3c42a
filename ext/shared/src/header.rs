//! The start of the file, which says what it is. It is written last, in one piece.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::unix::fs::FileExt;

use twox_hash::XxHash3_64;

use crate::os;
use crate::region::{HEADER_WORDS, WORD};

const MAGIC: u64 = u64::from_le_bytes(*b"fastcach");
const VERSION: u64 = 1;
const CHECKED: usize = 4 * WORD;
const BOOT_ID: std::ops::Range<usize> = 5 * WORD..5 * WORD + 36;
/// The word that holds the seed.
pub const SEED: usize = 3;
/// The word that numbers members as they join.
pub const JOINS: usize = 10;

pub enum Header {
    Valid {
        seed: u64,
        is_of_this_boot: bool,
    },
    OtherVersion(u64),
    Damaged,
    /// As its creator leaves it until it is ready.
    Blank,
    Unrecognized,
}

impl Header {
    pub fn read(file: &File, length: u64) -> io::Result<Self> {
        let mut bytes = [0; HEADER_WORDS * WORD];
        file.read_at(&mut bytes, 0)?;
        let [magic, version, size, seed, checksum] = std::array::from_fn(|number| {
            u64::from_le_bytes(*bytes[number * WORD..].first_chunk().expect("a word"))
        });
        Ok(match magic {
            0 if bytes.iter().all(|&byte| byte == 0) => Self::Blank,
            MAGIC if checksum != XxHash3_64::oneshot(&bytes[..CHECKED]) => Self::Damaged,
            MAGIC if version != VERSION => Self::OtherVersion(version),
            MAGIC if size != length || !crate::SIZES.contains(&size) => Self::Damaged,
            MAGIC => Self::Valid { seed, is_of_this_boot: bytes[BOOT_ID] == boot_id() },
            _ => Self::Unrecognized,
        })
    }

    /// Returns the seed.
    pub fn write(file: &File, size: u64) -> io::Result<u64> {
        let seed = random();
        let mut bytes = [MAGIC, VERSION, size, seed].map(u64::to_le_bytes).concat();
        bytes.extend(XxHash3_64::oneshot(&bytes).to_le_bytes());
        bytes.extend(boot_id());
        file.write_all_at(&bytes, 0).map(|()| seed)
    }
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
