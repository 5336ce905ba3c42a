//! A histogram of the time that `fetch` blocks take. A shared table keeps it for the host.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use magnus::{Error, Module, RClass, Value, method};

use super::table::Table;
use crate::ruby::clock::uptime;
use crate::ruby::{self, This};

/// The longest time in each bucket but the last, in seconds.
const BOUNDS: [f64; 12] = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0];
/// After the buckets come the microseconds in all.
const SUM: usize = BOUNDS.len() + 1;

#[derive(Default)]
pub struct BlockTimes([AtomicU64; SUM + 1]);

impl BlockTimes {
    pub fn reset(&self) {
        self.0.iter().for_each(|word| word.store(0, Relaxed));
    }
}

#[inline(always)]
fn with_word<R: Default>(table: &Table, place: usize, work: impl FnOnce(&AtomicU64) -> R) -> R {
    match table.shared() {
        Some(shared) => shared.with_spare_total(place, work).unwrap_or_default(),
        None => work(&table.block_times.0[place]),
    }
}

/// For a block that started at this uptime, if it did.
fn add(table: This<Table>, started: Value) {
    let Some(started) = ruby::float(started) else { return };
    let seconds = uptime() - started;
    let bucket = BOUNDS.iter().position(|&bound| seconds <= bound).unwrap_or(BOUNDS.len());
    for (place, amount) in [(bucket, 1), (SUM, (seconds * 1e6).round() as u64)] {
        if amount > 0 {
            with_word(&table, place, |word| word.fetch_add(amount, Relaxed));
        }
    }
}

fn all(table: This<Table>) -> Vec<u64> {
    (0..=SUM).map(|place| with_word(&table, place, |word| word.load(Relaxed))).collect()
}

pub fn init(class: RClass) -> Result<(), Error> {
    class.const_set("BLOCK_TIME_BOUNDS", BOUNDS.to_vec())?;
    class.define_method("time_block", method!(add, 1))?;
    class.define_method("block_times", method!(all, 0))
}
