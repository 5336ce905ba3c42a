//! Loom tries the interleavings, and the stale reads, that the atomics' orderings allow.
//! `PREEMPTIONS` sets how far it goes.

mod support;

use std::sync::Arc;
use std::sync::atomic::Ordering;

use fast_cache_engine::Counted;
use fast_cache_shared::Word;
use loom::sync::atomic::{AtomicU64, fence};
use support::stepping::{Memory, copy, interrupted};
use support::{Calls, FakeMember, NOW, Store, Value, join, key, zeroes};

const SIZE: usize = 16 * 1024;
const KEY: &[u8] = b"k";
const STAMP: u32 = 0x5151_5151;
const VALUE: Option<Value> = Some(Value::Text { stamp: STAMP, length: 6 });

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

/// A table whose next few writes of the returned key move `KEY`'s record and write over its bytes.
fn about_to_reuse() -> (Memory, impl Fn(&Shared) + Clone + Send + Sync) {
    for filler in (0..).map(key) {
        let memory: Memory = zeroes(SIZE);
        let store = join(memory.clone(), FakeMember::new(1, 1));
        store.put(KEY, STAMP, 6);
        let has_stamp = |word: u64| word.to_le_bytes().windows(4).any(|part| part == [0x51; 4]);
        let place = memory.iter().position(|word| has_stamp(word.0.get())).unwrap();
        let count = |memory: &Memory| memory.iter().filter(|word| has_stamp(word.0.get())).count();
        let (mut unmoved, mut writes) = (copy(&memory), 0);
        for _ in 0..100 {
            store.put(&filler, 0, 6);
            writes += 1;
            if !has_stamp(memory[place].0.get()) {
                return (unmoved, move |store: &Shared| {
                    (0..writes).for_each(|_| _ = store.put(&filler, 0, 6))
                });
            } else if count(&memory) == 1 {
                (unmoved, writes) = (copy(&memory), 0);
            }
        }
    }
    unreachable!("some key is in the same shard")
}

#[test]
fn a_read_finds_a_record_that_is_being_moved_and_written_over() {
    let (memory, write) = about_to_reuse();
    explore(
        &memory,
        write,
        |store| store.get(KEY),
        |store, (), read| {
            assert_eq!((read, store.get(KEY)), (VALUE, VALUE));
        },
    );
}

#[test]
fn a_record_that_is_being_moved_stays_removed() {
    let (memory, write) = about_to_reuse();
    explore(
        &memory,
        write,
        |store| store.remove(KEY, &NOW),
        |store, (), was_held| {
            assert_eq!((was_held, store.get(KEY)), (true, None));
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
