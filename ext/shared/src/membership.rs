//! Being one of a file's users. A member shows that it lives by a lock on the offset of its id, so
//! process ids play no part.

use std::io;
use std::ops::{Deref, Range};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime};

use memmap2::MmapRaw;

use crate::descriptor::{Descriptor, MEMBERS};
use crate::header::JOINS;
use crate::region::{Member, WORD};

pub struct Mapping(MmapRaw);

impl Mapping {
    pub fn new(file: &std::fs::File, size: usize) -> io::Result<Self> {
        memmap2::MmapOptions::new().len(size).map_raw(file).map(Self)
    }
}

impl Deref for Mapping {
    type Target = [AtomicU64];

    #[inline(always)]
    fn deref(&self) -> &[AtomicU64] {
        // SAFETY: a mapping is aligned, lasts as long as `self`, and is only used as atomics.
        unsafe { std::slice::from_raw_parts(self.0.as_ptr().cast(), self.0.len() / WORD) }
    }
}

pub struct Membership {
    pub descriptor: Descriptor,
    id: u64,
    joined: Instant,
    pause: fn(Duration),
}

impl Membership {
    /// Ids start from the seed, so a damaged lock word is unlikely to name a living member.
    pub fn join(
        descriptor: Descriptor,
        (mapping, seed): (&Mapping, u64),
        pause: fn(Duration),
    ) -> io::Result<Self> {
        const TRIES: usize = 100_000;
        for _ in 0..TRIES {
            let number = seed.wrapping_add(mapping[JOINS].fetch_add(1, Relaxed));
            let id = MEMBERS.start + number % (MEMBERS.end - MEMBERS.start);
            if descriptor.try_lock(id..id + 1)? {
                return Ok(Self { descriptor, id, joined: Instant::now(), pause });
            }
        }
        Err(io::Error::from_raw_os_error(libc::ENOLCK))
    }

    /// The living members, with this one.
    pub fn count(&self) -> usize {
        let (mut count, mut ranges) = (1, Vec::from([MEMBERS]));
        while let Some(range) = ranges.pop() {
            if let Ok(Some(lock)) = self.descriptor.lock_within(range.clone()) {
                count += 1;
                ranges.extend([range.start..lock.start, lock.end..range.end]);
            }
        }
        count
    }
}

pub fn has_other_members(descriptor: &Descriptor, ids: Range<u64>) -> bool {
    !matches!(descriptor.lock_within(ids), Ok(None))
}

impl Member for Membership {
    const SPINS: u32 = 200;

    #[inline(always)]
    fn id(&self) -> u64 {
        self.id
    }

    fn is_alive(&self, id: u64) -> bool {
        id == self.id || has_other_members(&self.descriptor, id..id + 1)
    }

    fn pause(&self, time: Duration) {
        (self.pause)(time);
    }

    fn uptime(&self) -> Duration {
        self.joined.elapsed()
    }

    fn now(&self) -> f64 {
        SystemTime::UNIX_EPOCH.elapsed().map_or(0.0, |time| time.as_secs_f64())
    }
}
