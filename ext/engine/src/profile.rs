//! A sample of a table's traffic, in a fixed number of words: what other sizes would hit, and which
//! keys and prefixes are read.
//!
//! The words may be shared with other processes, and damaged. The worst that does is skew figures.

mod curve;
mod tally;

use std::cell::Cell;
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use self::curve::Curve;
pub use self::tally::Reads;
use self::tally::Tally;
use crate::{Now, Table};

/// For a table that has no words to offer.
pub const PROFILE_WORDS: usize = 64 * 1024;
pub const MIN_PROFILE_WORDS: usize = 2 * 1024;

/// Every read is tallied at first. From this many on, ever fewer are, down to one in `MAX_STRIDE`.
const EXACT_READS: u64 = 16 * 1024;
const MAX_STRIDE: u64 = 32;
const MAX_SEPARATORS: usize = 6;
const WRITES_BETWEEN_REVIEWS: u64 = 1024;
/// A sample is dropped while another is being recorded. A recorder that has died is waited out.
const MAX_DROPPED: u64 = 256;

#[inline(always)]
fn get(word: &AtomicU64) -> u64 {
    word.load(Relaxed)
}

#[inline(always)]
fn set(word: &AtomicU64, value: u64) {
    word.store(value, Relaxed);
}

#[inline(always)]
fn raise(word: &AtomicU64, amount: u64) {
    set(word, get(word).saturating_add(amount));
}

fn zero(words: &[AtomicU64]) {
    words.iter().for_each(|word| set(word, 0));
}

/// The same in every process.
#[inline(always)]
fn hash(bytes: &[u8]) -> u64 {
    foldhash::quality::FixedState::default().hash_one(bytes)
}

pub fn is_separator(byte: u8) -> bool {
    b"/:".contains(&byte)
}

pub struct Findings {
    /// Bytes, and the hit rate to expect with them. Empty before the first read.
    pub hit_rates: Vec<(usize, f64)>,
    pub keys: Vec<Reads>,
    pub prefixes: Vec<Reads>,
}

struct Sample<'a> {
    busy: &'a AtomicU64,
    /// Misses, then hits.
    reads: &'a [AtomicU64],
    keys: Tally<'a>,
    prefixes: Tally<'a>,
    curve: Curve<'a>,
}

impl<'a> Sample<'a> {
    fn new(words: &'a [AtomicU64], size: usize) -> Option<Self> {
        let (keys, rest) =
            words.get(MIN_PROFILE_WORDS - 1).map(|_| words.split_at(words.len() / 8))?;
        let (prefixes, rest) = rest.split_at(words.len() / 4);
        Some(Self {
            busy: &rest[0],
            reads: &rest[1..3],
            keys: Tally::new(keys),
            prefixes: Tally::new(prefixes),
            curve: Curve::new(&rest[3..], size),
        })
    }

    fn total_reads(&self) -> u64 {
        get(&self.reads[0]).saturating_add(get(&self.reads[1]))
    }

    fn tally(&self, key: &[u8], is_hit: bool, weight: u64, random: u64) {
        self.keys.add(key, (is_hit, true), weight, random);
        let ends = (0..key.len()).filter(|&at| is_separator(key[at])).map(|at| at + 1);
        let mut ends = std::iter::once(0).chain(ends).peekable();
        for _ in 0..=MAX_SEPARATORS {
            let Some(end) = ends.next() else { break };
            self.prefixes.add(&key[..end], (is_hit, ends.peek().is_none()), weight, random);
        }
    }
}

/// One process's part in a profile.
pub struct Profiler {
    own_words: Box<[AtomicU64]>,
    /// As the words last had it.
    level: Cell<u32>,
    /// The reads that the words do not have yet.
    reads: [Cell<u64>; 2],
    stride: Cell<u64>,
    until_tally: Cell<u64>,
    writes: Cell<u64>,
    random: Cell<u64>,
}

impl Profiler {
    pub fn new(own_words: usize) -> Self {
        Self {
            own_words: (0..own_words).map(|_| AtomicU64::new(0)).collect(),
            level: Cell::new(0),
            reads: Default::default(),
            stride: Cell::new(1),
            until_tally: Cell::new(0),
            writes: Cell::new(0),
            random: Cell::new(0),
        }
    }

    #[inline(never)]
    pub(crate) fn read(&self, table: &impl Table, key: &[u8], is_hit: bool, now: &impl Now) {
        let reads = &self.reads[usize::from(is_hit)];
        reads.set(reads.get() + 1);
        match self.until_tally.get().checked_sub(1) {
            Some(remaining) => self.until_tally.set(remaining),
            None => self.tally(table, key, is_hit),
        }
        if let Some(hash) = self.sampled(key) {
            self.record(table, |sample| {
                if !sample.curve.read(hash, is_hit, now) && is_hit {
                    sample.curve.write(hash, table.footprint(key), now);
                }
            });
        }
    }

    /// The key has been written or removed.
    #[inline(never)]
    pub(crate) fn changed(&self, table: &impl Table, key: &[u8], now: &impl Now) {
        let writes = self.writes.replace(self.writes.get() + 1) + 1;
        if writes.is_power_of_two() || writes % WRITES_BETWEEN_REVIEWS == 0 {
            let stats = table.stats();
            if let Some(mean_cost) = stats.bytes.checked_div(stats.entries) {
                self.record(table, |sample| sample.curve.suit(mean_cost));
            }
        }
        if let Some(hash) = self.sampled(key) {
            self.record(table, |sample| sample.curve.write(hash, table.footprint(key), now));
        }
    }

    pub(crate) fn cleared(&self, table: &impl Table) {
        self.with_sample(table, |sample| sample.curve.forget_keys());
    }

    pub(crate) fn reset(&self, table: &impl Table) {
        self.reads.iter().for_each(|reads| reads.set(0));
        self.stride.set(1);
        self.until_tally.set(0);
        self.with_sample(table, |sample| {
            zero(sample.reads);
            sample.keys.reset();
            sample.prefixes.reset();
            sample.curve.reset();
        });
    }

    pub(crate) fn findings(&self, table: &impl Table) -> Option<Findings> {
        self.with_sample(table, |sample| {
            self.flush(sample);
            Findings {
                hit_rates: sample.curve.hit_rates(get(&sample.reads[1]), sample.total_reads()),
                keys: sample.keys.rows(),
                prefixes: sample.prefixes.rows(),
            }
        })
    }

    #[inline(always)]
    fn sampled(&self, key: &[u8]) -> Option<u64> {
        Some(hash(key)).filter(|&hash| curve::is_sampled(hash, self.level.get()))
    }

    /// The gaps are random, so that no cycle of keys can fall in step with them.
    #[cold]
    fn tally(&self, table: &impl Table, key: &[u8], is_hit: bool) {
        let random = hash(&self.random.get().to_le_bytes());
        self.random.set(self.random.get() + 1);
        self.record(table, |sample| {
            self.flush(sample);
            sample.tally(key, is_hit, self.stride.get(), random);
            self.stride.set((2 * (sample.total_reads() / EXACT_READS)).clamp(1, MAX_STRIDE));
        });
        self.until_tally.set(random % (2 * self.stride.get() - 1));
    }

    fn flush(&self, sample: &Sample) {
        sample
            .reads
            .iter()
            .zip(&self.reads)
            .for_each(|(all, own)| _ = all.fetch_add(own.take(), Relaxed));
    }

    #[inline(never)]
    fn record(&self, table: &impl Table, work: impl FnOnce(&Sample)) {
        self.with_sample(table, |sample| {
            if sample.busy.fetch_add(1, Relaxed) % MAX_DROPPED == 0 {
                work(sample);
                set(sample.busy, 0);
            }
            self.level.set(sample.curve.level());
        });
    }

    fn with_sample<R>(&self, table: &impl Table, work: impl FnOnce(&Sample) -> R) -> Option<R> {
        table.with_profile(&self.own_words, |words, size| {
            Sample::new(words, size).as_ref().map(work)
        })
    }
}
