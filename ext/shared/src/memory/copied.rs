//! A record in this process's own memory, where nobody can change it once it has been checked.

use fast_cache_engine::{Held, OwnedRecord, Record};

/// A record of up to this many bytes is copied to the stack.
pub const SHORT: usize = 256;

pub struct Copied {
    short: [u8; SHORT],
    length: usize,
    pub owned: Option<OwnedRecord>,
    longest: usize,
    /// A record was not looked at, as it was too long or there was no memory.
    pub is_incomplete: bool,
}

impl Default for Copied {
    #[inline(always)]
    fn default() -> Self {
        Self::up_to(usize::MAX)
    }
}

impl Copied {
    #[inline(always)]
    pub fn up_to(longest: usize) -> Self {
        Self { short: [0; SHORT], length: 0, owned: None, longest, is_incomplete: false }
    }

    /// Returns the record if it is whole. `copy` fills a buffer, and gives the hash of its bytes if
    /// they match their seal.
    #[inline(always)]
    pub fn fill(
        &mut self,
        length: usize,
        copy: impl Fn(&mut [u8]) -> Option<u64>,
    ) -> Option<Record<'_>> {
        (self.owned, self.length) = (None, length);
        if let Some(short) = self.short.get_mut(..length) {
            copy(short)?;
            if !Record::parse(short)?.needs_serial() {
                return self.record();
            }
        }
        let mut bytes = Vec::new();
        self.is_incomplete |= length > self.longest || bytes.try_reserve_exact(length).is_err();
        (!self.is_incomplete).then(|| bytes.resize(length, 0))?;
        let hash = copy(&mut bytes).filter(|_| Record::parse(&bytes).is_some())?;
        Some(self.owned.insert(OwnedRecord::numbered(bytes.into(), hash)).record())
    }

    /// Whether the record is `key`'s. `None` if it is not whole.
    #[inline(always)]
    pub fn fill_for(
        &mut self,
        key: &[u8],
        length: usize,
        copy: impl Fn(&mut [u8]) -> Option<u64>,
    ) -> Option<bool> {
        let is_match = self.fill(length, copy).map(|record| record.key() == key);
        is_match.or(self.is_incomplete.then_some(false))
    }

    #[inline(always)]
    pub fn record(&self) -> Option<Record<'_>> {
        match &self.owned {
            Some(owned) => Some(owned.record()),
            None => Record::parse(self.short.get(..self.length)?),
        }
    }

    #[inline(always)]
    pub fn held<O>(&self, deadline: f64, cost: usize) -> Option<Held<'_, O>> {
        Some(Held {
            record: self.record()?,
            deadline,
            cost,
            object: None,
            owned: self.owned.as_ref(),
        })
    }
}

/// Room for as much of a record as shows whether it has a key.
#[inline(always)]
pub fn with_room_for<R>(key: &[u8], work: impl FnOnce(&mut [u8]) -> R) -> R {
    let length = Record::length_through(key);
    let (mut short, mut long) = ([0; SHORT], Vec::new());
    if length > SHORT {
        long.resize(length, 0);
    }
    work(short.get_mut(..length).unwrap_or(&mut long))
}

/// As much of a record of `length` bytes as has its key and version. `copy` fills a buffer.
pub fn start_of(
    length: usize,
    bytes: &mut Vec<u8>,
    copy: impl Fn(&mut [u8]) -> Option<()>,
) -> Option<Record<'_>> {
    let mut taken = length.min(SHORT);
    loop {
        bytes.resize(taken, 0);
        copy(bytes)?;
        if taken == length || Record::parse(bytes).is_some() {
            return Record::parse(bytes);
        }
        taken = length.min(4 * taken);
    }
}
