//! Being one of a file's users. A member shows that it lives by a lock on the offset of its id, so
//! process ids play no part.

use std::io;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use super::descriptor::{Descriptor, IGNORES_PINS, MEMBERS, NAMED_THE_SIZE};
use super::header::JOINS;
use super::mapping::Mapping;
use crate::Hooks;
use crate::memory::lock::Member;

pub struct Membership {
    pub descriptor: Descriptor,
    id: u64,
    joined: Instant,
    hooks: Hooks,
}

impl Membership {
    /// Ids start from the seed, so a damaged lock word is unlikely to name a living member.
    pub fn join(
        descriptor: Descriptor,
        (mapping, seed): (&Mapping, u64),
        hooks: Hooks,
    ) -> io::Result<Self> {
        const TRIES: usize = 100_000;
        for _ in 0..TRIES {
            let number = seed.wrapping_add(mapping[JOINS].fetch_add(1, Relaxed));
            let id = MEMBERS.start + number % (MEMBERS.end - MEMBERS.start);
            if descriptor.try_lock(one(id))? {
                return Ok(Self { id, ..Self::unseen(descriptor, hooks) });
            }
        }
        Err(io::Error::from_raw_os_error(libc::ENOLCK))
    }

    /// One that takes no lock, so it must never take a table's.
    pub fn unseen(descriptor: Descriptor, hooks: Hooks) -> Self {
        Self { descriptor, id: MEMBERS.start, joined: Instant::now(), hooks }
    }

    pub fn stand_by_the_size(&self) -> io::Result<()> {
        self.descriptor.try_lock(one(NAMED_THE_SIZE.start + self.id)).map(drop)
    }

    pub fn count_others(&self) -> usize {
        other_ids(&self.descriptor).count()
    }
}

pub fn has_other_members(descriptor: &Descriptor) -> bool {
    is_locked(descriptor, MEMBERS)
}

/// Whether any member was given the file's present size as its own.
pub fn is_size_stood_by(descriptor: &Descriptor) -> bool {
    is_locked(descriptor, NAMED_THE_SIZE)
}

fn other_ids(descriptor: &Descriptor) -> impl Iterator<Item = u64> {
    let mut ranges = Vec::from([MEMBERS]);
    std::iter::from_fn(move || {
        loop {
            let range = ranges.pop()?;
            if let Ok(Some(lock)) = descriptor.lock_within(range.clone()) {
                ranges.extend([range.start..lock.start, lock.end..range.end]);
                return Some(lock.start.max(range.start));
            }
        }
    })
}

fn is_locked(descriptor: &Descriptor, offsets: Range<u64>) -> bool {
    !matches!(descriptor.lock_within(offsets), Ok(None))
}

fn one(offset: u64) -> Range<u64> {
    offset..offset + 1
}

impl Member for Membership {
    const SPINS: u32 = 4;

    #[inline(always)]
    fn id(&self) -> u64 {
        self.id
    }

    fn is_alive(&self, id: u64) -> bool {
        id == self.id || is_locked(&self.descriptor, one(id))
    }

    fn are_pins_heeded(&self) -> bool {
        !is_locked(&self.descriptor, IGNORES_PINS)
    }

    fn pause(&self, time: Duration) {
        (self.hooks.pause)(time);
    }

    fn is_interrupted(&self) -> bool {
        (self.hooks.is_interrupted)()
    }

    fn uptime(&self) -> Duration {
        self.joined.elapsed()
    }

    fn now(&self) -> f64 {
        SystemTime::UNIX_EPOCH.elapsed().map_or(0.0, |time| time.as_secs_f64())
    }
}
