//! What fills a table: totals by key prefix, and the largest entries.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hash::BuildHasher;

use fast_cache_formats::buffer::{OutOfMemory, boxed};
use foldhash::HashMap;

use super::Operations;
use crate::profile::is_separator;
use crate::{Cursor, Held, Now, Role, Table};

const MIN_CANDIDATES: usize = 10_000;

/// Both lists have the most bytes first.
pub struct Usage {
    pub prefixes: Vec<UsageRow>,
    pub largest: Vec<UsageRow>,
    pub expired_bytes: usize,
}

#[derive(Debug, PartialEq)]
pub struct UsageRow {
    /// A prefix or a key.
    pub name: Box<[u8]>,
    pub entries: usize,
    pub bytes: usize,
}

/// The rows with the most bytes, of those offered.
struct Top {
    rows: BinaryHeap<(Reverse<usize>, Box<[u8]>, usize)>,
    limit: usize,
    is_complete: bool,
}

impl Top {
    fn new(limit: usize) -> Result<Self, OutOfMemory> {
        let mut rows = BinaryHeap::new();
        rows.try_reserve_exact(limit)?;
        Ok(Self { rows, limit, is_complete: true })
    }

    fn offer(&mut self, name: &[u8], entries: usize, bytes: usize) {
        if self.rows.len() >= self.limit {
            if self.rows.peek().is_none_or(|last| (last.0, &*last.1) <= (Reverse(bytes), name)) {
                return;
            }
            self.rows.pop();
        }
        match boxed(&[name]) {
            Some(name) => self.rows.push((Reverse(bytes), name, entries)),
            None => self.is_complete = false,
        }
    }

    fn into_rows(self) -> Result<Vec<UsageRow>, OutOfMemory> {
        let rows = self.rows.into_sorted_vec().into_iter();
        let rows = rows.map(|(Reverse(bytes), name, entries)| UsageRow { name, entries, bytes });
        self.is_complete.then(|| rows.collect()).ok_or(OutOfMemory)
    }
}

/// Up to `depth` segments after the namespace, each with its separator. So never a whole key.
pub(super) fn prefix<'a>(key: &'a [u8], namespace: &[u8], depth: usize) -> &'a [u8] {
    let start = if key.starts_with(namespace) { namespace.len() } else { 0 };
    let last_separator = (start..key.len()).filter(|&at| is_separator(key[at])).take(depth).last();
    &key[..last_separator.map_or(start, |at| at + 1)]
}

/// The prefixes, by hash, that may be among the largest. This is the weighted Misra-Gries summary: one
/// with more than a `room`th of all bytes is sure to be kept, and none is dropped if they all fit.
struct Candidates {
    bytes: HashMap<u64, usize>,
    room: usize,
}

impl Candidates {
    fn add(&mut self, prefix: u64, bytes: usize) {
        *self.bytes.entry(prefix).or_default() += bytes;
        if self.bytes.len() / 2 > self.room {
            let mut all: Vec<_> = self.bytes.drain().collect();
            let (kept, (_, floor), _) =
                all.select_nth_unstable_by_key(self.room, |&(_, bytes)| Reverse(bytes));
            self.bytes.extend(kept.iter().map(|&(prefix, bytes)| (prefix, bytes - *floor)));
        }
    }
}

impl<T: Table> Operations<T> {
    fn scan_entries(&self, mut visit: impl FnMut(Held<T::Object>) + Send) {
        self.table.scan(Cursor::default(), |held| {
            if held.record.role() != Role::Placeholder {
                visit(held);
            }
            true
        });
    }

    /// Every figure is exact, and the memory taken does not depend on the number of prefixes.
    pub fn usage(
        &self,
        namespace: &[u8],
        depth: usize,
        limit: usize,
        now: f64,
    ) -> Result<Usage, OutOfMemory> {
        let limit = limit.min(self.table.stats().entries);
        let hashing = foldhash::quality::RandomState::default();
        let mut candidates =
            Candidates { bytes: HashMap::default(), room: limit.max(MIN_CANDIDATES) };
        candidates.bytes.try_reserve(2 * candidates.room + 2)?;
        let (mut largest, mut expired_bytes) = (Top::new(limit)?, 0);
        self.scan_entries(|held| {
            candidates
                .add(hashing.hash_one(prefix(held.record.key(), namespace, depth)), held.cost);
            largest.offer(held.record.key(), 1, held.cost);
            expired_bytes += if now.has_reached(held.deadline) { held.cost } else { 0 };
        });

        let mut totals = HashMap::<u64, Option<UsageRow>>::default();
        totals.try_reserve(candidates.bytes.len())?;
        totals.extend(candidates.bytes.into_keys().map(|prefix| (prefix, None)));
        let mut prefixes = Top::new(limit)?;
        self.scan_entries(|held| {
            let name = prefix(held.record.key(), namespace, depth);
            let Some(total) = totals.get_mut(&hashing.hash_one(name)) else { return };
            if total.is_none() {
                *total = boxed(&[name]).map(|name| UsageRow { name, entries: 0, bytes: 0 });
                prefixes.is_complete &= total.is_some();
            }
            if let Some(row) = total {
                (row.entries, row.bytes) = (row.entries + 1, row.bytes + held.cost);
            }
        });

        // Another process may have removed a candidate's entries between the two scans.
        for row in totals.into_values().flatten() {
            prefixes.offer(&row.name, row.entries, row.bytes);
        }
        Ok(Usage { prefixes: prefixes.into_rows()?, largest: largest.into_rows()?, expired_bytes })
    }
}
