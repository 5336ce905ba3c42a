//! Any sequence of steps leaves the LRU map agreeing with the naive model.
#![no_main]

#[path = "../../ext/engine/tests/support/lru_model.rs"]
mod model;

use fast_cache_engine::lru::Limits;
use model::{Comparison, Step};

/// A kind of step, a key, a size and a time.
type RawStep = (u8, u16, u16, i16);

libfuzzer_sys::fuzz_target!(|input: (u16, u16, Vec<RawStep>)| {
    let (max_bytes, max_entries, steps) = input;
    let mut comparison = Comparison::new(Limits {
        max_bytes: 2 * usize::from(max_bytes) + 1,
        max_entries: usize::from(max_entries) + 1,
    });
    for (kind, key, size, time) in steps {
        let key = key % 512;
        comparison.step(match kind % 12 {
            0 => Step::Get(key),
            1 => Step::Peek(key),
            2 => Step::Postpone { key, ttl: time },
            3 => Step::Remove(key),
            4 => Step::RemoveExpired,
            5 => Step::EvictTo(size),
            6 => Step::MoveClock(time),
            7 => Step::Clear,
            8 => Step::Insert { key, weight: size, ttl: None },
            _ => Step::Insert { key, weight: size, ttl: Some(time) },
        });
    }
});
