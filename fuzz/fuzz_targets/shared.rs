//! Any damage to a shared table in use costs entries, and nothing else.
#![no_main]

#[path = "../../ext/shared/tests/support/mod.rs"]
mod support;

use support::damage::{Blow, survive};

libfuzzer_sys::fuzz_target!(|input: (u64, Option<u8>, Vec<Blow>)| {
    let (seed, step, blows) = input;
    survive(seed, blows, step);
});
