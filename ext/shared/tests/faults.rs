//! A member dies, or is held up, at every step of a call; or the words are damaged. `SEEDS` sets
//! how many tables are tried.

mod support;

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use fast_cache_engine::Table;
use fastrand::Rng;
use support::model::{Call, Model, Outcome};
use support::stepping::{Memory, copy, interrupted, stepping};
use support::{Calls, FakeMember, Value, damage, join, zeroes};

const SIZE: usize = 16 * 1024;
const LONGEST: usize = SIZE / 32 - 16;

fn seeds(default: u64) -> std::ops::Range<u64> {
    0..std::env::var("SEEDS").map_or(default, |seeds| seeds.parse().unwrap())
}

/// A table that has been round its arena, with room to spare or without, and a call to try on it.
fn scene(seed: u64) -> (Memory, usize, Call, Rng) {
    let (memory, mut random): (Memory, _) = (zeroes(SIZE), Rng::with_seed(seed));
    let (store, keys) =
        (join(memory.clone(), FakeMember::new(1, 1)), [12, 40, 120][seed as usize % 3]);
    (0..random.usize(300..900))
        .for_each(|_| _ = Call::random(&mut random, keys, LONGEST).run(&store));
    let call = match seed % 20 {
        7 => Call::Put(1, 1, SIZE / 8 - 16),
        9 => Call::Clear,
        19 => Call::Prune(SIZE / 8),
        _ => Call::random(&mut random, keys, LONGEST),
    };
    (memory, keys, call, random)
}

fn contents(memory: &Memory, keys: usize) -> Model {
    Model::of(&join(copy(memory), FakeMember::new(9, 9)), keys)
}

/// What a member leaves if it dies before each change that it makes, each checked against the
/// table before the call and after it.
fn deaths(memory: &Memory, keys: usize, call: Call, id: u64) -> Vec<Memory> {
    let (states, own) = (Rc::new(RefCell::new(Vec::new())), copy(memory));
    let (seen, watched) = (states.clone(), own.clone());
    let hook = move |is_change| seen.borrow_mut().extend(bool::then(is_change, || copy(&watched)));
    let outcome = stepping(hook, || call.run(&join(own.clone(), FakeMember::new(id, id))));
    assert_ne!(outcome, Outcome::Stalled, "the dead hold nobody up");

    let (before, after) = (contents(memory, keys), contents(&own, keys));
    for (step, state) in states.borrow().iter().enumerate() {
        let left = contents(state, keys);
        for number in 0..keys {
            let [left, before, after] =
                [&left, &before, &after].map(|model| model.values.get(&number));
            assert!(
                left == before || left == after,
                "{call:?}, step {step}, key {number}: {left:?}"
            );
        }
    }
    states.take()
}

/// The table goes on working, and loses only what it says it has evicted.
fn carry_on(memory: Memory, mut model: Model, keys: usize, random: &mut Rng) {
    let store = join(memory, FakeMember::new(9, 9));
    let (evictions, forgotten) = (store.table().stats().turnover.evictions, model.forgotten);
    for _ in 0..150 {
        assert_ne!(model.check(&store, Call::random(random, keys, LONGEST)), Outcome::Stalled);
    }
    model.check_all(&store, keys);
    assert!(model.forgotten - forgotten <= store.table().stats().turnover.evictions - evictions);
}

#[test]
fn a_death_at_any_step_loses_only_the_write_and_its_evictions() {
    let mut count = 0;
    for seed in seeds(32) {
        let (memory, keys, call, mut random) = scene(seed);
        for state in deaths(&memory, keys, call, 2) {
            count += 1;
            if count % 64 == 0 {
                let retry = if call.key().is_some() { call } else { Call::Increment(0) };
                for state in deaths(&state, keys, retry, 5) {
                    carry_on(copy(&state), contents(&state, keys), keys, &mut random);
                }
            }
            carry_on(copy(&state), contents(&state, keys), keys, &mut random);
        }
    }
    assert!(count > 1000);
}

/// Another member's calls. Returns its model, and everything that it saw or put under `call`'s key.
fn meanwhile(memory: Memory, keys: usize, call: Call, seed: u64) -> (Model, Vec<Option<Value>>) {
    let (mut model, mut random) = (contents(&memory, keys), Rng::with_seed(seed));
    let store = join(memory, FakeMember::new(3, 2));
    let own = |model: &Model| call.key().and_then(|number| model.values.get(&number).copied());
    let mut history = vec![own(&model)];
    for _ in 0..[1, 4, 250][seed as usize % 3] {
        let next = match (Call::random(&mut random, keys, LONGEST), call.key()) {
            (Call::Remove(_), Some(number)) => Call::Remove(number),
            (Call::Get(_), Some(number)) if number % 8 == 0 => Call::Increment(number),
            (Call::Get(_), Some(number)) if random.bool() => Call::Put(number, random.u32(..), 60),
            _ if random.u8(..100) == 0 => Call::Clear,
            (next, _) => next,
        };
        model.check(&store, next);
        history.push(own(&model));
    }
    assert!(store.table().member().uptime.get() < Duration::from_millis(250));
    model.check_all(&store, keys);
    history.push(own(&model));
    (model, history)
}

#[test]
fn a_pause_at_any_step_holds_up_only_writes_and_revives_nothing() {
    let mut stalls = 0;
    for seed in seeds(20) {
        let (memory, keys, call, mut random) = scene(seed);
        let before = call.key().and_then(|number| contents(&memory, keys).values.remove(&number));
        for step in 0.. {
            let (own, other_seed) = (copy(&memory), random.u64(..));
            let (store, shared) = (join(own.clone(), FakeMember::new(2, 2)), own.clone());
            let interlude = move || meanwhile(shared, keys, call, other_seed);
            let Some((Outcome::Holds(result), (mut model, history))) =
                interrupted(step, interlude, || call.run(&store))
            else {
                break;
            };
            stalls += store.table().stats().totals[fast_cache_engine::Total::Stalls as usize];
            let context = format!("seed {seed}, {call:?} at step {step}: {result:?}, {history:?}");
            if let Some(number) = call.key() {
                let (last, now) =
                    (history[history.len() - 1], contents(&own, keys).values.remove(&number));
                let is_explained = match (call, last) {
                    (Call::Get(_), _) => {
                        now == last
                            && (result == before
                                || history.contains(&result)
                                || (result.is_none() && keys > 12))
                    }
                    (Call::Increment(_), Some(Value::Count(count))) => {
                        now == last || (now == result && now == Some(Value::Count(count + 1)))
                    }
                    (Call::Increment(_), _) => {
                        now.is_none() || (now == result && now == Some(Value::Count(1)))
                    }
                    _ => now == last || now == result,
                };
                assert!(is_explained, "{context}, now {now:?}");
                model.set(number, now);
            }
            model.check_all(&store, keys);
            carry_on(own, model, keys, &mut random);
        }
    }
    assert!(stalls > 200);
}

#[test]
fn an_interrupt_ends_the_wait_for_a_stopped_writer() {
    let memory: Memory = zeroes(SIZE);
    let (store, watched) = (join(memory.clone(), FakeMember::new(1, 1)), memory.clone());
    let (_, stopped) = interrupted(5, move || copy(&watched), || store.increment(b"n")).unwrap();
    for (is_interrupted, waited) in [(false, 200..210), (true, 20..30)] {
        let waiter = join(copy(&stopped), FakeMember { is_interrupted, ..FakeMember::new(2, 1) });
        assert_eq!(Call::Increment(0).run(&waiter), Outcome::Stalled);
        assert!(waited.contains(&waiter.table().member().uptime.get().as_millis()));
    }
}

#[test]
fn damage_gives_misses_and_heals() {
    for seed in seeds(80).flat_map(|seed| seed * 50..seed * 50 + 50) {
        let mut random = Rng::with_seed(seed);
        let count = [1, 10, 200, 3000][seed as usize % 4];
        let blows = (0..count).map(|_| (random.u8(..), random.u16(..), random.u64(..))).collect();
        damage::survive(random.u64(..), blows, random.bool().then(|| random.u8(..100)));
    }
}
