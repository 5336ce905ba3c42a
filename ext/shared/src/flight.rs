//! Who on the host is computing a key: whoever has locked the offsets that its hash picks. The
//! system ends the claim if its process dies.

use std::io;
use std::path::Path;

use twox_hash::XxHash3_64;

use crate::file::descriptor::{self, Descriptor, FLIGHTS};
use crate::file::header::random;

/// The offsets of each key. A claim's length tells one run from the next.
const SPAN: u64 = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Runner {
    pub run: u64,
    /// It is itself waiting for another key.
    pub is_waiting: bool,
}

/// One caller's part in a key's computation, until it is dropped.
pub struct Flight {
    descriptor: Descriptor,
    start: u64,
}

impl Flight {
    pub fn open(path: &Path, key: &[u8]) -> io::Result<Self> {
        let number = XxHash3_64::oneshot(key) % ((FLIGHTS.end - FLIGHTS.start) / SPAN);
        let descriptor = Descriptor::open(path, &descriptor::options())?;
        Ok(Self { descriptor, start: FLIGHTS.start + number * SPAN })
    }

    /// `None` if the key is now this caller's to compute.
    pub fn claim(&self) -> io::Result<Option<Runner>> {
        let start = self.start;
        while !self.descriptor.try_lock(start..start + 1 + random() % (SPAN / 2))? {
            if let Some(claim) = self.descriptor.lock_within(start..start + SPAN / 2)? {
                let is_waiting = self.descriptor.lock_within(self.waiting_flag())?.is_some();
                return Ok(Some(Runner { run: claim.end - claim.start, is_waiting }));
            }
        }
        Ok(None)
    }

    pub fn set_waiting(&self, is_waiting: bool) -> io::Result<()> {
        match is_waiting {
            true => self.descriptor.try_lock(self.waiting_flag()).map(drop),
            false => self.descriptor.unlock(self.waiting_flag()),
        }
    }

    fn waiting_flag(&self) -> std::ops::Range<u64> {
        let flag = self.start + SPAN - 2;
        flag..flag + 1
    }
}
