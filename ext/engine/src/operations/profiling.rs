//! What the profile is told, and what it says.

use std::cmp::Reverse;

use super::Operations;
use super::usage::prefix;
use crate::profile::{Reads, is_separator};
use crate::{Now, Table};

pub struct Profile {
    /// Bytes, and the hit rate to expect with them.
    pub hit_rates: Vec<(usize, f64)>,
    /// Both lists have the most read first.
    pub keys: Vec<ReadsRow>,
    pub prefixes: Vec<ReadsRow>,
}

#[derive(Debug, PartialEq)]
pub struct ReadsRow {
    pub name: Vec<u8>,
    pub hits: u64,
    pub misses: u64,
}

fn sorted(rows: impl Iterator<Item = (Vec<u8>, [u64; 2])>) -> Vec<ReadsRow> {
    let rows = rows.filter(|(_, counts)| *counts != [0, 0]);
    let mut rows: Vec<_> =
        rows.map(|(name, [misses, hits])| ReadsRow { name, hits, misses }).collect();
    rows.sort_by_cached_key(|row| (Reverse(row.hits.saturating_add(row.misses)), row.name.clone()));
    rows
}

impl<T: Table> Operations<T> {
    /// For a read that is counted with [`Self::count_reads`].
    #[inline(always)]
    pub fn profile_read(&self, key: &[u8], is_hit: bool, now: &impl Now) {
        if let Some(profiler) = &self.profiler {
            profiler.read(&self.table, key, is_hit, now);
        }
    }

    #[inline(always)]
    pub(super) fn profile_change(&self, key: &[u8], now: &impl Now) {
        if let Some(profiler) = &self.profiler {
            profiler.changed(&self.table, key, now);
        }
    }

    /// Its prefixes are those that [`Self::usage`] would give.
    pub fn profile(&self, namespace: &[u8], depth: usize) -> Option<Profile> {
        let findings = self.profiler.as_ref()?.findings(&self.table)?;
        let keys = findings.keys.into_iter().map(|Reads { name, is_whole, all, .. }| {
            ([&name, if is_whole { "" } else { "…" }.as_bytes()].concat(), all)
        });
        let prefixes =
            findings.prefixes.into_iter().filter_map(|Reads { name, is_whole, all, own }| {
                let segments = name.strip_prefix(namespace).unwrap_or(&name);
                let is_deepest =
                    segments.iter().filter(|&&byte| is_separator(byte)).count() == depth;
                let is_in_namespace = name.len() < namespace.len() && namespace.starts_with(&name);
                let counts = if is_deepest && !is_in_namespace { all } else { own };
                (is_whole && prefix(&name, namespace, depth) == name).then_some((name, counts))
            });
        Some(Profile {
            hit_rates: findings.hit_rates,
            keys: sorted(keys),
            prefixes: sorted(prefixes),
        })
    }
}
