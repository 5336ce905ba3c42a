//! A member dies, or is held up, at every step of a call; or the words are damaged. `SEEDS` sets
//! how many tables are tried.

mod support;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use fast_cache_engine::{Change, Purpose, Table};
use fast_cache_shared::{Member, Obstacle};
use fastrand::Rng;
use support::model::{Call, Model, Outcome};
use support::stepping::{Memory, copy, interrupted, stepping};
use support::{Calls, FakeMember, NOW, Value, damage, join, zeroes};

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

static STALLS: AtomicUsize = AtomicUsize::new(0);

/// Another member's calls. Returns its model, and everything that it saw or put under `call`'s key.
fn meanwhile(memory: Memory, keys: usize, call: Call, seed: u64) -> (Model, Vec<Option<Value>>) {
    let (mut model, mut random) = (contents(&memory, keys), Rng::with_seed(seed));
    let on_pause =
        |member: &FakeMember, _| member.uptime.set(member.uptime.get() + Duration::from_secs(1));
    let store = join(memory, FakeMember { on_pause, ..FakeMember::new(3, 2) });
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
        STALLS.fetch_add(usize::from(model.check(&store, next) == Outcome::Stalled), Relaxed);
        history.push(own(&model));
    }
    model.check_all(&store, keys);
    history.push(own(&model));
    (model, history)
}

#[test]
fn a_pause_at_any_step_holds_up_only_writes_and_revives_nothing() {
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
    assert!(STALLS.load(Relaxed) > 200);
}

#[test]
fn a_stopped_writer_is_found_out_after_two_seconds_however_often_the_wait_is_interrupted() {
    let memory: Memory = zeroes(SIZE);
    let (store, watched) = (join(memory.clone(), FakeMember::new(1, 1)), memory.clone());
    let (_, stopped) = interrupted(5, move || copy(&watched), || store.increment(b"n")).unwrap();
    for (is_interrupted, interruptions) in [(false, 0..1), (true, 390..400)] {
        let waiter = join(copy(&stopped), FakeMember { is_interrupted, ..FakeMember::new(2, 1) });
        let update = |purpose| waiter.table().try_update(b"n", purpose, &NOW, |_| Change::Keep);
        let waited = || waiter.table().member().uptime.get().as_millis();
        assert_eq!((update(Purpose::Tidy), waited()), (Err(Obstacle::Passing), 1));
        let pause = || waiter.table().member().pause(Duration::from_millis(5));
        let tries =
            (0..).take_while(|_| update(Purpose::Coordinate) != Err(Obstacle::StoppedHolder));
        assert!(
            interruptions.contains(&tries.inspect(|_| pause()).count())
                && (2000..2010).contains(&waited())
        );
    }
}

#[test]
fn a_large_write_lets_small_ones_go_on_and_loses_nothing_to_them() {
    let (memory, keys, _, mut random) = scene(2);
    let (call, mut free_steps, mut steps) = (Call::Put(1, 1, SIZE / 8 - 16), 0, 0);
    let evictions = join(memory.clone(), FakeMember::new(1, 1)).table().stats().turnover.evictions;
    for step in (0..).step_by(3) {
        let (own, mut model) = (copy(&memory), contents(&memory, keys));
        let other = join(own.clone(), FakeMember { is_interrupted: true, ..FakeMember::new(3, 2) });
        let lap = move || {
            let mut write =
                |stamp| model.check(&other, Call::Put(2 + stamp as usize % 6, stamp, 150));
            ((0..300).all(|stamp| write(stamp) != Outcome::Stalled), model)
        };
        let store = join(own.clone(), FakeMember::new(2, 2));
        let Some((Outcome::Holds(value), (was_free, mut model))) =
            interrupted(step, lap, || call.run(&store))
        else {
            break;
        };
        (free_steps, steps) = (free_steps + usize::from(was_free), step / 3);
        assert!(store.get(&support::key(1)) == value, "step {step}");
        model.set(1, value);
        model.check_all(&store, keys);
        assert!(model.forgotten <= store.table().stats().turnover.evictions - evictions);
        carry_on(own, model, keys, &mut random);
    }
    assert!(free_steps >= SIZE / 8 / 8 / 3 && steps > free_steps, "{free_steps} of {steps}");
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
