//! Every access to shared memory goes through here.

use std::sync::atomic::{AtomicU64, Ordering, fence};

use super::{LINE, WORD};

pub trait Word {
    fn load(&self, order: Ordering) -> u64;

    fn store(&self, value: u64, order: Ordering);

    /// Compare and swap, which acquires and releases.
    fn replace(&self, current: u64, new: u64) -> bool;

    /// It wraps, and orders nothing.
    fn add(&self, amount: u64);

    fn fence(order: Ordering);
}

impl Word for AtomicU64 {
    #[inline(always)]
    fn load(&self, order: Ordering) -> u64 {
        self.load(order)
    }

    #[inline(always)]
    fn store(&self, value: u64, order: Ordering) {
        self.store(value, order);
    }

    #[inline(always)]
    fn replace(&self, current: u64, new: u64) -> bool {
        self.compare_exchange(current, new, Ordering::AcqRel, Ordering::Acquire).is_ok()
    }

    #[inline(always)]
    fn add(&self, amount: u64) {
        self.fetch_add(amount, Ordering::Relaxed);
    }

    #[inline(always)]
    fn fence(order: Ordering) {
        fence(order);
    }
}

/// `out` ends in the last of `words`. Compilers do not unroll loops of atomics, so this goes by lines.
#[inline]
pub fn load_bytes(words: &[impl Word], out: &mut [u8]) {
    let load = |words: &[_], out: &mut [u8]| {
        for (bytes, word) in out.chunks_exact_mut(WORD).zip(words) {
            bytes.copy_from_slice(&Word::load(word, Ordering::Relaxed).to_le_bytes());
        }
    };
    let done = out.len() / (LINE * WORD) * LINE;
    let mut lines = out.chunks_exact_mut(LINE * WORD);
    lines.by_ref().zip(words.chunks_exact(LINE)).for_each(|(out, words)| load(words, out));
    let rest = lines.into_remainder();
    load(&words[done..], rest);
    if let (Some(last), end @ [_, ..]) =
        (words.last(), rest.chunks_exact_mut(WORD).into_remainder())
    {
        let bytes = last.load(Ordering::Relaxed).to_le_bytes();
        end.iter_mut().zip(bytes).for_each(|(to, from)| *to = from);
    }
}

/// The reverse, which pads the last word with zeroes.
#[inline]
pub fn store_bytes(words: &[impl Word], bytes: &[u8]) {
    let store = |words: &[_], bytes: &[u8]| {
        for (bytes, word) in bytes.chunks_exact(WORD).zip(words) {
            let value = u64::from_le_bytes(bytes.try_into().expect("a word"));
            Word::store(word, value, Ordering::Relaxed);
        }
    };
    let lines = bytes.chunks_exact(LINE * WORD);
    let (done, rest) = (lines.len() * LINE, lines.remainder());
    lines.zip(words.chunks_exact(LINE)).for_each(|(bytes, words)| store(words, bytes));
    store(&words[done..], rest);
    if let (Some(last), end @ [_, ..]) = (words.last(), rest.chunks_exact(WORD).remainder()) {
        let value = end.iter().rfold(0, |value, &byte| value << 8 | u64::from(byte));
        last.store(value, Ordering::Relaxed);
    }
}
