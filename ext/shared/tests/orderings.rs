//! Loom tries the interleavings, and the stale reads, that the atomics' orderings allow.
//! `PREEMPTIONS` sets how far it goes.

mod support;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use fast_cache_engine::{
    CopyKind, Counted, Flags, Lease, Lookup, NEVER, RecordBuilder, Table, Validity,
};
use fast_cache_shared::{Source, Word};
use loom::sync::atomic::{AtomicU64, fence};
use support::stepping::{Memory, copy, interrupted};
use support::{Calls, FakeMember, NOW, Store, Value, join, key, zeroes};

const SIZE: usize = 16 * 1024;
const KEY: &[u8] = b"k";
const STAMP: u32 = 0x5151_5151;

struct Loomed(AtomicU64);

impl Word for Loomed {
    fn load(&self, order: Ordering) -> u64 {
        self.0.load(order)
    }

    fn store(&self, value: u64, order: Ordering) {
        self.0.store(value, order);
    }

    fn replace(&self, current: u64, new: u64) -> bool {
        self.0.compare_exchange(current, new, Ordering::AcqRel, Ordering::Acquire).is_ok()
    }

    fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Ordering::Relaxed);
    }

    fn fence(order: Ordering) {
        fence(order);
    }
}

type Shared = Store<Arc<[Loomed]>>;

/// Runs two members at once on each copy of `memory`, and then `check` on their results.
fn explore<A: Send + 'static, B: 'static>(
    memory: &Memory,
    first: impl Fn(&Shared) -> A + Clone + Send + Sync + 'static,
    second: fn(&Shared) -> B,
    check: fn(&Shared, A, B),
) {
    let words: Vec<u64> = memory.iter().map(|word| word.0.get()).collect();
    let mut builder = loom::model::Builder::new();
    builder.max_branches = 100_000;
    builder.preemption_bound = Some(std::env::var("PREEMPTIONS").map_or(1, |n| n.parse().unwrap()));
    builder.check(move || {
        let memory: Arc<[_]> = words.iter().map(|&word| Loomed(AtomicU64::new(word))).collect();
        let [own, other] = [6, 7].map(|id| {
            let on_pause = |_: &FakeMember, _| loom::thread::yield_now();
            join(memory.clone(), FakeMember { on_pause, ..FakeMember::new(id, 6) })
        });
        let first = first.clone();
        let builder = loom::thread::Builder::new().stack_size(1 << 16);
        let thread = builder.spawn(move || first(&other)).unwrap();
        let result = second(&own);
        check(&own, thread.join().unwrap(), result);
    });
}

fn replace_and_go_on(store: &impl Calls) {
    store.put(KEY, 1, 6);
    (0..4).for_each(|_| _ = store.put(b"filler", 0, 200));
}

/// A table with `KEY`, and a call that replaces its record and then writes over the old bytes.
fn about_to_reuse() -> (Memory, impl Fn(&Shared) + Clone + Send + Sync) {
    let memory: Memory = zeroes(SIZE);
    let store = join(memory.clone(), FakeMember::new(1, 1));
    (0..400).for_each(|number| _ = store.put(&key(number), 0, 6));
    (0..400).step_by(2).for_each(|number| _ = store.remove(&key(number), &NOW));
    store.put(KEY, STAMP, 6);
    let has_stamp = |memory: &Memory| {
        let bytes: Vec<u8> = memory.iter().flat_map(|word| word.0.get().to_le_bytes()).collect();
        bytes.windows(5).filter(|part| *part == [0xff, 0x51, 0x51, 0x51, 0x51]).count()
    };
    for _ in 0..200 {
        let trial = copy(&memory);
        replace_and_go_on(&join(trial.clone(), FakeMember::new(1, 1)));
        if has_stamp(&trial) < has_stamp(&memory) {
            return (memory, |store: &Shared| replace_and_go_on(store));
        }
        store.get(KEY);
        store.put(b"filler", 0, 6);
    }
    unreachable!("the hand comes round to the record")
}

#[test]
fn a_read_finds_a_record_that_is_being_replaced_and_written_over() {
    let (memory, write) = about_to_reuse();
    let check = |store: &Shared, (), read: Option<Value>| {
        assert!(matches!(read, Some(Value::Text { stamp: STAMP | 1, .. })));
        assert!(matches!(store.get(KEY), Some(Value::Text { stamp: 1, .. })));
    };
    explore(&memory, write, |store| store.get(KEY), check);
    // Loom finds other schedules when the writer starts first.
    explore(
        &memory,
        |store| store.get(KEY),
        replace_and_go_on,
        |_, read, ()| {
            assert!(matches!(read, Some(Value::Text { stamp: STAMP | 1, .. })));
        },
    );
}

#[test]
fn a_record_that_is_being_replaced_is_found_by_a_removal() {
    let (memory, write) = about_to_reuse();
    explore(
        &memory,
        write,
        |store| store.remove(KEY, &NOW),
        |store, (), was_held| {
            assert!(
                was_held && matches!(store.get(KEY), None | Some(Value::Text { stamp: 1, .. }))
            );
        },
    );
}

#[test]
fn a_removal_defeats_a_fill() {
    let memory: Memory = zeroes(SIZE);
    join(memory.clone(), FakeMember::new(1, 1)).lease(KEY, Lease(1), &NOW).unwrap();
    let fill = |store: &Shared| {
        let mut builder = RecordBuilder::default();
        builder.restart_with(Lookup::new(KEY, b"")).unwrap();
        let terms =
            Validity { asked_at: 0.0, until: NEVER, is_tracked: true, kind: CopyKind::Absence };
        store.fill(
            (KEY, Lease(1)),
            builder.finish_copy(Flags::NONE, terms).unwrap(),
            None,
            NEVER,
            &NOW,
        );
    };
    explore(
        &memory,
        fill,
        |store| store.remove(KEY, &NOW),
        |store, (), _| assert!(store.table().read(KEY, |held| held.is_none())),
    );
}

#[test]
fn the_last_look_of_a_move_sees_every_removal_that_the_barrier_confirms() {
    let memory: Memory = zeroes(SIZE);
    join(memory.clone(), FakeMember::new(1, 1)).put(KEY, STAMP, 6);
    let look = |store: &Shared| {
        let barrier = store.table().barrier().close().unwrap();
        let is_carried = store.table().footprint(KEY).is_some();
        barrier.commit() && is_carried
    };
    let remove = |store: &Shared| {
        store.remove(KEY, &NOW) && store.table().barrier().confirms(store.table().member())
    };
    explore(&memory, look, remove, |_, is_carried, is_confirmed| {
        assert!(!(is_carried && is_confirmed))
    });
}

#[test]
fn an_increment_during_a_move_is_either_carried_or_turned_back() {
    let memory: Memory = zeroes(SIZE);
    join(memory.clone(), FakeMember::new(1, 1)).increment(KEY);
    let last_look = |store: &Shared| {
        let barrier = store.table().barrier().close().unwrap();
        store.table().overrule_writers();
        let carried = store.get(KEY);
        barrier.commit();
        carried
    };
    explore(
        &memory,
        |store| store.increment(KEY),
        last_look,
        |_, counted, carried| {
            assert_eq!(carried, Some(Value::Count(if counted == Counted::To(2) { 2 } else { 1 })));
        },
    );
}

#[test]
fn only_one_member_takes_over_from_a_dead_one() {
    let memory: Memory = zeroes(SIZE);
    let (store, watched) = (join(memory.clone(), FakeMember::new(1, 1)), memory.clone());
    store.increment(KEY);
    let (_, left) = interrupted(30, move || copy(&watched), || store.increment(KEY)).unwrap();
    assert_eq!(join(copy(&left), FakeMember::new(2, 1)).increment(KEY), Counted::Stalled);
    explore(
        &left,
        |store| store.increment(KEY),
        |store| store.increment(KEY),
        |store, one, other| {
            assert!([[one, other], [other, one]].contains(&[Counted::To(2), Counted::To(3)]));
            assert_eq!(store.get(KEY), Some(Value::Count(3)));
        },
    );
}
