//! The most read of any number of names. A newcomer takes the place of the least read in its set,
//! by a chance that is its share of their reads, and is counted from then on.

use std::sync::atomic::AtomicU64;

use super::{get, hash, raise, set, zero};
use crate::pick;

const WAYS: usize = 8;
const ROW_WORDS: usize = 32;

/// The words of a row. Its weight includes that of the names it has replaced.
const HASH: usize = 0;
const WEIGHT: usize = 1;
const ALL: usize = 2;
const OWN: usize = 4;
const LENGTH: usize = 6;
const NAME: usize = 7;
const MAX_NAME_BYTES: usize = (ROW_WORDS - NAME) * size_of::<u64>();

#[derive(Debug)]
pub struct Reads {
    /// A long one is cut short.
    pub name: Vec<u8>,
    pub is_whole: bool,
    /// Misses, then hits.
    pub all: [u64; 2],
    /// Of a prefix, those of the keys that have no longer one.
    pub own: [u64; 2],
}

pub struct Tally<'a>(&'a [AtomicU64]);

impl<'a> Tally<'a> {
    pub fn new(words: &'a [AtomicU64]) -> Self {
        Self(words)
    }

    pub fn add(&self, name: &[u8], (is_hit, is_own): (bool, bool), weight: u64, random: u64) {
        let hash = hash(name);
        let number = pick(hash, self.0.len() / (WAYS * ROW_WORDS));
        let rows = self.0[number * WAYS * ROW_WORDS..].chunks_exact(ROW_WORDS).take(WAYS);
        let own = rows.clone().find(|row| get(&row[HASH]) == hash);
        let row = own.or_else(|| rows.min_by_key(|row| get(&row[WEIGHT]))).expect("a set has ways");
        if own.is_none() {
            if random % get(&row[WEIGHT]).saturating_add(weight) >= weight {
                return;
            }
            set(&row[HASH], hash);
            zero(&row[ALL..]);
            set(&row[LENGTH], name.len() as u64);
            for (word, bytes) in row[NAME..].iter().zip(name.chunks(size_of::<u64>())) {
                set(word, bytes.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)));
            }
        }
        raise(&row[WEIGHT], weight);
        raise(&row[ALL + usize::from(is_hit)], weight);
        if is_own {
            raise(&row[OWN + usize::from(is_hit)], weight);
        }
    }

    pub fn rows(&self) -> Vec<Reads> {
        let rows = self.0.chunks_exact(ROW_WORDS).filter(|row| get(&row[WEIGHT]) > 0);
        rows.map(|row| {
            let length = get(&row[LENGTH]) as usize;
            let bytes = row[NAME..].iter().flat_map(|word| get(word).to_le_bytes());
            let [all, own] = [ALL, OWN].map(|at| [get(&row[at]), get(&row[at + 1])]);
            Reads {
                name: bytes.take(length).collect(),
                is_whole: length <= MAX_NAME_BYTES,
                all,
                own,
            }
        })
        .collect()
    }

    pub fn reset(&self) {
        zero(self.0);
    }
}
