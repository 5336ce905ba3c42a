//! Damage to a table in use, which may cost entries but nothing else. The fuzzer shares it.

use crate::support::model::{Call, Model, Outcome};
use crate::support::stepping::{Memory, interrupted};
use crate::support::{FakeMember, NOW, join, zeroes};

const SIZE: usize = 16 * 1024;
const KEYS: usize = 100;
const LATER_ID: u64 = 0xc3_5a96_e17b;

/// A kind, a word and a value.
pub type Blow = (u8, u16, u64);

fn strike(memory: &Memory, (kind, place, value): Blow) {
    let word = &memory[usize::from(place) % memory.len()].0;
    word.set(match kind % 6 {
        0 => value,
        1 => word.get() ^ 1 << (value % 64),
        2 => word.get().wrapping_add((value % 64).wrapping_sub(32)),
        3 => memory[value as usize % memory.len()].0.get(),
        4 => u64::MAX,
        _ => 0,
    });
}

/// The blows fall between calls, or else at `step` of one.
pub fn survive(seed: u64, blows: Vec<Blow>, step: Option<u8>) {
    let (memory, mut random): (Memory, _) = (zeroes(SIZE), fastrand::Rng::with_seed(seed));
    let (store, mut model) = (join(memory.clone(), FakeMember::new(1, 1)), Model::default());
    let mut call = || Call::random(&mut random, KEYS, SIZE / 8 - 16);
    (0..seed % 600).for_each(|_| _ = model.check(&store, call()));

    let target = memory.clone();
    let damage = move || blows.into_iter().for_each(|blow| strike(&target, blow));
    match step {
        Some(step) => _ = interrupted(step.into(), damage, || model.check(&store, call())),
        None => damage(),
    }
    // A blow may have copied the first member's id into a lock.
    let store = join(memory, FakeMember::new(LATER_ID, LATER_ID));
    assert!(store.table().barrier().confirms(store.table().member()));
    (0..300).for_each(|_| _ = model.check(&store, call()));
    _ = store.usage(b"", 1, 10, NOW).unwrap();
    model.check(&store, Call::Prune(SIZE / 4));
    model.check_all(&store, KEYS);
    model.check(&store, Call::Clear);
    model.check_all(&store, KEYS);
    for number in 1..8 {
        let stored = model.check(&store, Call::Put(number, 1, 100));
        assert_ne!(stored, Outcome::Stalled);
        assert_eq!(model.check(&store, Call::Get(number)), stored, "the table works again");
    }
}
