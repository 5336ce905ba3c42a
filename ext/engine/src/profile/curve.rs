//! Hit rates at other sizes, from the keys whose hashes fall in a sample (SHARDS, FAST 2015).
//!
//! A key's depth is the bytes of the keys used since it was: an LRU cache of that size would just
//! hold it. The real hit rate is known, so the sample only has to tell which real hits a smaller
//! cache would lose, and which real misses a larger one would gain.

use std::sync::atomic::AtomicU64;

use super::{get, raise, set, zero};
use crate::{Now, pick};

/// The sizes asked about, in quarters of the real one.
const QUARTERS: [u64; 6] = [1, 2, 4, 8, 16, 32];
const HORIZON: u64 = 8;
/// Recency is kept in this many spans of time, the newest first, each with the bytes last used in it.
const SPANS: usize = 40;
const SPANS_PER_SIZE: u64 = 16;
const WAYS: usize = 8;
const MAX_LEVEL: u32 = 24;
/// A sampled read costs as much again as a hit. But a small cache needs this many keys sampled.
const CHEAP_ONE_IN: f64 = 8.0;
const ENOUGH_KEYS: f64 = 200.0;

/// One key in 2^`level` is sampled.
#[inline(always)]
pub fn is_sampled(hash: u64, level: u32) -> bool {
    (hash as u32).leading_zeros() >= level
}

#[derive(Clone, Copy)]
struct Key {
    tag: u32,
    used_at: u32,
    /// Zero if there is no key.
    cost: u32,
    /// In whole seconds.
    deadline: u32,
}

impl Key {
    fn load(words: &[AtomicU64]) -> Self {
        let [(tag, used_at), (cost, deadline)] =
            [&words[0], &words[1]].map(get).map(|word| ((word >> 32) as u32, word as u32));
        Self { tag, used_at, cost, deadline }
    }

    fn store(self, words: &[AtomicU64]) {
        set(&words[0], u64::from(self.tag) << 32 | u64::from(self.used_at));
        set(&words[1], u64::from(self.cost) << 32 | u64::from(self.deadline));
    }

    fn has_expired(self, now: &impl Now) -> bool {
        self.deadline < u32::MAX && now.has_reached(self.deadline.into())
    }
}

pub struct Curve<'a> {
    size: u64,
    level: &'a AtomicU64,
    /// Counts the uses of sampled keys.
    clock: &'a AtomicU64,
    /// For each size, the reads whose outcome it would change.
    changed: &'a [AtomicU64],
    starts: &'a [AtomicU64],
    bytes: &'a [AtomicU64],
    keys: &'a [AtomicU64],
}

impl<'a> Curve<'a> {
    pub fn new(words: &'a [AtomicU64], size: usize) -> Self {
        let (changed, rest) = words[2..].split_at(QUARTERS.len());
        let (starts, rest) = rest.split_at(SPANS);
        let (bytes, keys) = rest.split_at(SPANS);
        Self { size: size as u64, level: &words[0], clock: &words[1], changed, starts, bytes, keys }
    }

    pub fn level(&self) -> u32 {
        (get(self.level) as u32).min(MAX_LEVEL)
    }

    /// Samples few enough keys to be cheap, and for those of the largest size to half fill the words.
    pub fn suit(&self, mean_cost: usize) {
        let entries = self.size as f64 / mean_cost.max(1) as f64;
        let cheap = (entries / ENOUGH_KEYS).min(CHEAP_ONE_IN);
        let fitting = HORIZON as f64 * entries / (self.keys.len() / 4) as f64;
        let ideal = cheap.max(fitting).log2().clamp(0.0, MAX_LEVEL.into());
        if (ideal - f64::from(self.level())).abs() < 0.75 {
            return;
        }
        set(self.level, ideal.round() as u64);
        zero(self.bytes);
        for (words, key) in self.keys.chunks_exact(2).map(|words| (words, Key::load(words))) {
            if is_sampled(key.tag.into(), self.level()) {
                raise(&self.bytes[self.span_of(key)], self.weighted(key));
            } else {
                zero(words);
            }
        }
    }

    /// False if the key is not known.
    pub fn read(&self, hash: u64, is_hit: bool, now: &impl Now) -> bool {
        let Some((words, key)) = self.find(hash) else { return false };
        let depth = self.depth(key);
        self.unlist(words, key);
        if key.has_expired(now) {
            return false;
        }
        for (changed, size) in self.changed.iter().zip(self.sizes()) {
            let is_lost = is_hit && size < self.size && depth > size;
            // A miss of a key used lately was not for want of room: its version differs, say.
            let is_gained = !is_hit && size > self.size && (self.size / 2..=size).contains(&depth);
            if is_lost || is_gained {
                raise(changed, 1 << self.level());
            }
        }
        self.list(words, key);
        true
    }

    /// `footprint` is the key's cost and deadline, if it is held.
    pub fn write(&self, hash: u64, footprint: Option<(usize, f64)>, now: &impl Now) {
        self.find(hash).into_iter().for_each(|(words, key)| self.unlist(words, key));
        let Some((cost, deadline)) = footprint else { return };
        // The table evicts expired entries first, so they must not add to other keys' depth.
        let swept = self.set_of(get(self.clock).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        for (words, key) in swept.filter(|(_, key)| key.cost > 0 && key.has_expired(now)) {
            self.unlist(words, key);
        }
        let oldest =
            self.set_of(hash).max_by_key(|&(_, key)| (key.cost == 0, self.age(key.used_at)));
        let (words, old) = oldest.expect("a set has ways");
        self.unlist(words, old);
        let deadline = if deadline.is_finite() { deadline.ceil() as u32 } else { u32::MAX };
        let cost = u32::try_from(cost).unwrap_or(u32::MAX);
        self.list(words, Key { tag: hash as u32, used_at: 0, cost, deadline });
    }

    pub fn forget_keys(&self) {
        zero(self.keys);
        zero(self.bytes);
    }

    pub fn reset(&self) {
        zero(self.changed);
    }

    pub fn hit_rates(&self, hits: u64, reads: u64) -> Vec<(usize, f64)> {
        let rates = self.sizes().into_iter().zip(self.changed).map(|(size, changed)| {
            let change = get(changed) as f64 * if size < self.size { -1.0 } else { 1.0 };
            (size as usize, ((hits as f64 + change) / reads as f64).clamp(0.0, 1.0))
        });
        rates.filter(|_| reads > 0).collect()
    }

    fn sizes(&self) -> [u64; QUARTERS.len()] {
        QUARTERS.map(|quarters| {
            u64::try_from(u128::from(self.size) * u128::from(quarters) / 4).unwrap_or(u64::MAX)
        })
    }

    fn set_of(&self, hash: u64) -> impl Iterator<Item = (&'a [AtomicU64], Key)> {
        let number = pick(hash, self.keys.len() / (2 * WAYS));
        let ways = self.keys[number * 2 * WAYS..][..2 * WAYS].chunks_exact(2);
        ways.map(|words| (words, Key::load(words)))
    }

    fn find(&self, hash: u64) -> Option<(&'a [AtomicU64], Key)> {
        self.set_of(hash).find(|(_, key)| key.tag == hash as u32 && key.cost > 0)
    }

    /// The bytes that a key stands for.
    fn weighted(&self, key: Key) -> u64 {
        u64::from(key.cost) << self.level()
    }

    fn age(&self, time: u32) -> u32 {
        (get(self.clock) as u32).wrapping_sub(time)
    }

    fn age_of_span(&self, span: usize) -> u32 {
        self.age(get(&self.starts[span]) as u32)
    }

    fn span_of(&self, key: Key) -> usize {
        let age = self.age(key.used_at);
        (0..SPANS).find(|&span| self.age_of_span(span) >= age).unwrap_or(SPANS - 1)
    }

    /// A span's bytes are taken to be spread evenly over its time.
    fn depth(&self, key: Key) -> u64 {
        let span = self.span_of(key);
        let newer = self.bytes[..span].iter().map(get).fold(0, u64::saturating_add);
        let end = span.checked_sub(1).map_or(0, |newer| self.age_of_span(newer));
        let [part, whole] = [self.age(key.used_at), self.age_of_span(span)]
            .map(|age| f64::from(age.saturating_sub(end)));
        let within = get(&self.bytes[span]) as f64 * (part / whole.max(1.0)).min(1.0);
        newer.saturating_add(within as u64).max(key.cost.into())
    }

    fn unlist(&self, words: &[AtomicU64], key: Key) {
        if key.cost > 0 {
            let bytes = &self.bytes[self.span_of(key)];
            set(bytes, get(bytes).saturating_sub(self.weighted(key)));
            zero(words);
        }
    }

    fn list(&self, words: &[AtomicU64], key: Key) {
        let now = get(self.clock).wrapping_add(1);
        set(self.clock, now);
        if get(&self.bytes[0]) >= self.size / SPANS_PER_SIZE {
            self.start_span(now);
        }
        raise(&self.bytes[0], self.weighted(key));
        Key { used_at: now as u32, ..key }.store(words);
    }

    /// Makes room by joining the two spans that are the narrowest for their depth.
    fn start_span(&self, now: u64) {
        let (mut depth, mut narrowest) = (0.0, (f64::INFINITY, 0));
        for span in 0..SPANS - 1 {
            let [newer, older] = [span, span + 1].map(|span| get(&self.bytes[span]) as f64);
            let is_beyond = depth > HORIZON as f64 * self.size as f64;
            let width = (newer + older) / (depth + self.size as f64 / 4.0);
            let width = if is_beyond { 0.0 } else { width };
            if width <= narrowest.0 {
                narrowest = (width, span);
            }
            depth += newer;
        }
        let joined = narrowest.1;
        raise(&self.bytes[joined + 1], get(&self.bytes[joined]));
        for words in [self.starts, self.bytes] {
            (0..joined).rev().for_each(|span| set(&words[span + 1], get(&words[span])));
        }
        set(&self.starts[0], now);
        set(&self.bytes[0], 0);
    }
}
