//! What fills a table: totals by key prefix, and the largest entries.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::HashMap;

use super::Operations;
use crate::Table;

/// Both lists have the most bytes first.
pub struct Usage {
    pub prefixes: Vec<UsageRow>,
    pub largest: Vec<UsageRow>,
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
}

impl Top {
    fn new(limit: usize) -> Self {
        Self { rows: BinaryHeap::new(), limit }
    }

    fn offer(&mut self, name: &[u8], entries: usize, bytes: usize) {
        if self.rows.len() >= self.limit {
            if self.rows.peek().is_none_or(|last| (last.0, &*last.1) <= (Reverse(bytes), name)) {
                return;
            }
            self.rows.pop();
        }
        self.rows.push((Reverse(bytes), name.into(), entries));
    }

    fn into_rows(self) -> Vec<UsageRow> {
        let rows = self.rows.into_sorted_vec().into_iter();
        rows.map(|(Reverse(bytes), name, entries)| UsageRow { name, entries, bytes }).collect()
    }
}

/// Up to `depth` segments after the namespace, each with its separator. So never a whole key.
fn prefix<'a>(key: &'a [u8], namespace: &[u8], depth: usize) -> &'a [u8] {
    let start = if key.starts_with(namespace) { namespace.len() } else { 0 };
    let last_separator =
        (start..key.len()).filter(|&at| b"/:".contains(&key[at])).take(depth).last();
    &key[..last_separator.map_or(start, |at| at + 1)]
}

impl<T: Table> Operations<T> {
    pub fn usage(&self, namespace: &[u8], depth: usize, limit: usize) -> Usage {
        let (mut prefixes, mut largest) = (Top::new(limit), Top::new(limit));
        let mut totals = HashMap::<Box<[u8]>, (usize, usize)>::default();
        self.table.scan(|held| {
            let key = held.record.key();
            let (entries, bytes) = totals.entry(prefix(key, namespace, depth).into()).or_default();
            *entries += 1;
            *bytes += held.cost;
            largest.offer(key, 1, held.cost);
        });
        totals.iter().for_each(|(name, &(entries, bytes))| prefixes.offer(name, entries, bytes));
        Usage { prefixes: prefixes.into_rows(), largest: largest.into_rows() }
    }
}
