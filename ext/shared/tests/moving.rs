//! Entries are carried to a new table, while other members use the old one or the mover dies.

mod support;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::AtomicU64;

use fast_cache_engine::Table;
use fast_cache_shared::carry;
use fastrand::Rng;
use support::model::{Call, Model, Outcome};
use support::stepping::{Memory, copy, interrupted, stepping};
use support::{Calls, FakeMember, NOW, Store, join, key, zeroes};

const SIZE: usize = 16 * 1024;
const MB: usize = 1 << 20;
const KEYS: usize = 24;

fn new_store(size: usize) -> Store<Vec<AtomicU64>> {
    join(zeroes(size), FakeMember::new(1, 1))
}

fn scene(seed: u64) -> (Memory, Model, Rng) {
    let (memory, mut random): (Memory, _) = (zeroes(SIZE), Rng::with_seed(seed));
    let (store, mut model) = (join(memory.clone(), FakeMember::new(1, 1)), Model::default());
    (0..300).for_each(|_| _ = model.check(&store, Call::random(&mut random, KEYS, 400)));
    (memory, model, random)
}

#[test]
fn a_smaller_table_gets_the_young_entries_and_then_those_that_were_read() {
    let (old, new) = (new_store(4 * MB), new_store(MB));
    (0..3000).for_each(|number| _ = old.put_until(&key(number), 0, 1000, NOW + number as f64));
    (1..500).for_each(|number| _ = old.get(&key(number)));
    carry(old.table(), new.table(), || true).unwrap();
    for number in (1..500).chain(2750..3000) {
        assert_eq!(
            new.table().footprint(&key(number)).map(|it| it.1),
            Some(NOW + number as f64),
            "{number}"
        );
    }
    assert!(new.table().stats().bytes > MB * 85 / 100);
}

/// A call that the barrier turns back would be made again in the new table, so it counts for nothing.
fn meanwhile(memory: Memory, mut model: Model, seed: u64) -> (Model, Vec<usize>) {
    let (store, mut random) = (join(memory, FakeMember::new(3, 2)), Rng::with_seed(seed));
    let mut redone = Vec::new();
    for _ in 0..[1, 30][seed as usize % 2] {
        let call = Call::random(&mut random, KEYS, 400);
        if let Call::Remove(number) = call {
            model.check(&store, call);
            redone.extend(
                (!store.table().barrier().confirms(store.table().member())).then_some(number),
            );
        } else {
            model.check(&store, call);
        }
    }
    (model, redone)
}

#[test]
fn what_others_do_at_any_step_of_a_move_is_not_undone() {
    let mut steps = 0;
    for seed in 0..3 {
        let (memory, model, mut random) = scene(seed);
        for step in 0.. {
            let (own, before, other_seed) = (copy(&memory), model.clone(), random.u64(..));
            let old = join(own.clone(), FakeMember::new(2, 2));
            let new = join(zeroes::<_, Memory>(2 * SIZE), FakeMember::new(2, 2));
            let interlude = move || meanwhile(own, before, other_seed);
            let Some((moved, (expected, redone))) =
                interrupted(step, interlude, || carry(old.table(), new.table(), || true))
            else {
                break;
            };
            redone.into_iter().for_each(|number| _ = new.remove(&key(number), &NOW));
            assert!(
                moved.is_some() && old.table().barrier().has_moved(),
                "seed {seed}, step {step}"
            );
            assert_eq!(Model::of(&new, KEYS).values, expected.values, "seed {seed}, step {step}");
            steps += 1;
        }
    }
    assert!(steps > 3000);
}

/// What is held after `call`, if nothing else happens.
fn after(memory: &Memory, call: Call) -> Model {
    let store = join(copy(memory), FakeMember::new(9, 9));
    call.run(&store);
    Model::of(&store, KEYS)
}

/// A call that is turned back is made again where the entries then are. `is_emptied` is for a file that
/// has given its space back.
#[test]
fn a_write_that_is_stopped_at_any_step_and_left_behind_takes_effect_once() {
    let (mut carried, mut redone) = (0, 0);
    let calls = [
        Call::Increment(8),
        Call::Increment(16),
        Call::Put(1, 7, 40),
        Call::Put(2, 7, 40),
        Call::Put(3, 7, 900),
    ];
    for (seed, call) in calls.into_iter().enumerate() {
        let (memory, ..) = scene(seed as u64);
        let store = join(memory.clone(), FakeMember::new(1, 1));
        for call in [Call::Increment(8), Call::Remove(16), Call::Put(1, 0, 9), Call::Remove(2)] {
            call.run(&store);
        }
        let expected = after(&memory, call);
        for (step, (commits, is_emptied)) in (0..)
            .flat_map(|step| [(true, true), (true, false), (false, false)].map(|how| (step, how)))
        {
            let (own, new): (_, Memory) = (copy(&memory), zeroes(SIZE));
            let (old, rescued) = (own.clone(), new.clone());
            let rescue = move || {
                let [from, to] = [old.clone(), rescued].map(|it| join(it, FakeMember::new(3, 2)));
                assert_eq!(carry(from.table(), to.table(), || commits).is_some(), commits);
                old.iter().skip(512).filter(|_| is_emptied).for_each(|word| word.0.set(0));
            };
            let stopped = join(own.clone(), FakeMember::new(2, 2));
            let Some((outcome, ())) = interrupted(step, rescue, || call.run(&stopped)) else {
                break;
            };
            let store = join(if commits { new } else { own }, FakeMember::new(2, 2));
            if outcome == Outcome::Stalled {
                redone += 1;
                call.run(&store);
            } else {
                carried += usize::from(commits);
            }
            assert_eq!(Model::of(&store, KEYS), expected, "{call:?} at step {step}");
        }
    }
    assert!(carried > 20 && redone > 500, "{carried}, {redone}");
}

#[test]
fn a_mover_that_dies_before_its_commit_leaves_the_old_table_in_use() {
    let (memory, model, mut random) = scene(1);
    let states = Rc::new(RefCell::new(Vec::new()));
    let (seen, watched) = (states.clone(), memory.clone());
    let hook = move |is_change| seen.borrow_mut().extend(bool::then(is_change, || copy(&watched)));
    let (old, new) = (
        join(memory, FakeMember::new(2, 2)),
        join(zeroes::<_, Memory>(SIZE), FakeMember::new(2, 2)),
    );
    stepping(hook, || carry(old.table(), new.table(), || true)).unwrap();
    let survivors = states.take().into_iter().map(|state| join(state, FakeMember::new(9, 9)));
    let mut closed = 0;
    for store in survivors.filter(|store| !store.table().barrier().has_moved()) {
        closed += usize::from(!store.table().barrier().is_open());
        assert!(store.table().barrier().confirms(store.table().member()));
        let mut model = model.clone();
        (0..20).for_each(|_| {
            assert_ne!(model.check(&store, Call::random(&mut random, KEYS, 400)), Outcome::Stalled)
        });
        model.check_all(&store, KEYS);
        assert_eq!(model.forgotten, 0);
    }
    assert!(closed > 2);
}

#[test]
fn a_move_that_is_refused_at_the_last_leaves_the_barrier_open() {
    let (old, new) = (new_store(SIZE), new_store(SIZE));
    assert_eq!(
        (carry(old.table(), new.table(), || false), old.table().barrier().is_open()),
        (None, true)
    );
}
