//! The file as memory: its words, the parts at its start, and how members
//! take turns.
#![forbid(unsafe_code)]

pub mod barrier;
pub mod copied;
pub mod lock;
pub mod totals;
pub mod word;

use std::ops::Range;

use self::totals::{STRIPE_WORDS, STRIPES};

pub const WORD: usize = size_of::<u64>();
/// The words in a cache line.
pub const LINE: usize = 8;
pub const HEADER_WORDS: usize = 16;
pub const TOTALS: Range<usize> = HEADER_WORDS..HEADER_WORDS + STRIPES * STRIPE_WORDS;
/// An entry's allowance for what is neither its key nor its value.
pub const RECORD_OVERHEAD: usize = 32;

const MAX_PROFILE_WORDS: usize = 512 * 1024 / WORD;

/// In a file of so many bytes. The table comes after it.
pub fn profile(size: usize) -> Range<usize> {
    TOTALS.end..TOTALS.end + whole_lines((size / WORD / 64).min(MAX_PROFILE_WORDS))
}

pub fn whole_lines(words: usize) -> usize {
    words / LINE * LINE
}
