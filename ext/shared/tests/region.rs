//! One member alone: what the table keeps, and what it evicts.

mod support;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::atomic::AtomicU64;

use fast_cache_engine::{Condition, Counted, Cursor, Lease, NEVER, Table, Written};
use support::model::{Call, Model};
use support::stepping::{Memory, stepping};
use support::{Calls, FakeMember, NOW, Store, join, key, record, zeroes};

const MB: usize = 1 << 20;

fn new_store(size: usize) -> Store<Vec<AtomicU64>> {
    join(zeroes(size), FakeMember::new(1, 1))
}

fn held(store: &Store<Vec<AtomicU64>>, keys: std::ops::Range<usize>) -> usize {
    keys.filter(|&number| store.get(&key(number)).is_some()).count()
}

#[test]
fn it_agrees_with_a_map_and_counts_what_it_holds() {
    for seed in 0..12 {
        let (size, keys) = ([64 << 10, 100_003, MB][seed % 3], [50, 600, 9000, 300][seed % 4]);
        let (store, mut model) = (new_store(size), Model::default());
        let mut random = fastrand::Rng::with_seed(seed as u64);
        for step in 1..=40_000 {
            model.check(&store, Call::random(&mut random, keys, size / 8 - 16));
            if step % 9000 == 0 {
                model.check(&store, [Call::Clear, Call::Prune(size / 8)][step / 9000 % 2]);
            }
        }
        model.check_all(&store, keys);
        let (stats, mut bytes) = (store.table().stats(), 0);
        store.table().scan(Cursor::default(), |held| {
            bytes += held.cost;
            true
        });
        assert_eq!((stats.entries, stats.bytes), (model.values.len(), bytes));
        assert!(model.forgotten <= stats.turnover.evictions && bytes < size);
    }
}

#[test]
fn a_table_with_room_evicts_nothing_however_often_keys_are_overwritten() {
    for (longest, keys) in [(20, 20_000), (400, 10_000), (4000, 1200), (30_000, 110)] {
        let (store, mut random) = (new_store(4 * MB), fastrand::Rng::with_seed(1));
        for stamp in 0..(keys + 60 * MB / (longest + 128)) {
            let among = if stamp / keys % 2 == 0 { keys } else { 10 };
            let number = if stamp < keys { stamp } else { random.usize(..among) };
            store.put(&key(number), stamp as u32, random.usize(5..longest));
        }
        let stats = store.table().stats();
        assert_eq!((held(&store, 0..keys), stats.turnover.evictions), (keys, 0), "{longest}");
        assert!(stats.bytes > 4 * MB / 3);
    }
}

#[test]
fn a_crawl_leaves_the_hot_keys_in_place() {
    for earlier_keys in [0, 5000] {
        let store = new_store(4 * MB);
        (0..earlier_keys).for_each(|number| _ = store.put(&key(1_000_000 + number), 0, 2000));
        for number in (0..3).flat_map(|_| 0..800) {
            store.get(&key(number)).is_none().then(|| store.put(&key(number), 0, 2000));
        }
        (0..4 * 4 * MB / 2000).for_each(|number| _ = store.put(&key(1000 + number), 0, 2000));
        assert_eq!(held(&store, 0..800), 800);
    }
}

/// The model knows when each key was last written, by the sum of what every write has cost.
#[test]
fn nothing_is_evicted_while_it_is_young_or_the_table_is_under_half_full() {
    let mut evictions = 0;
    for seed in 0..10 {
        let (size, mut random) =
            ([64 << 10, 200_003][seed % 2], fastrand::Rng::with_seed(seed as u64));
        let (store, mut written_at, mut written) = (new_store(size), BTreeMap::new(), 0);
        let (mut longest, mut reads) = (0, 0);
        for step in 0..4000 {
            if step % 300 == 0 {
                (longest, reads) =
                    ([20, 200, 2000, size / 8 - 16][random.usize(..4)], random.usize(..3));
                for _ in 0..random.usize(..2) * 1000 {
                    let number = random.usize(..1500);
                    assert_eq!(
                        store.remove(&key(number), &NOW),
                        written_at.remove(&number).is_some()
                    );
                }
            }
            if step % 10 == 0 {
                (0..reads).for_each(|_| {
                    written_at.keys().for_each(|&number| _ = store.get(&key(number)))
                });
            }
            let (number, before) = (random.usize(..1500), store.table().stats());
            assert_eq!(store.put(&key(number), 0, random.usize(5..longest)), Written::Stored);
            if store.table().stats().turnover.evictions > before.turnover.evictions {
                assert!(before.bytes >= size / 2, "seed {seed}: evicted at {} bytes", before.bytes);
                written_at.retain(|&number, at| {
                    let is_held = store.table().footprint(&key(number)).is_some();
                    assert!(
                        is_held || written - *at >= size / 4,
                        "seed {seed}: evicted after {}",
                        written - *at
                    );
                    evictions += usize::from(!is_held);
                    is_held
                });
            }
            written += store.table().footprint(&key(number)).unwrap().0 / 9 * 8;
            written_at.insert(number, written);
        }
    }
    assert!(evictions > 10_000);
}

/// The most words that one call touches, once the table is full, among calls that `mix` makes.
fn most_work(size: usize, mix: fn(&Store<Memory>, usize)) -> usize {
    let store = join(zeroes::<_, Memory>(size), FakeMember::new(1, 1));
    let work = (0..size / 40).map(|number| {
        let steps = Rc::new(Cell::new(0));
        let counted = steps.clone();
        stepping(move |_| counted.set(counted.get() + 1), || mix(&store, number));
        steps.get()
    });
    let most = work.max().unwrap();
    assert!(store.table().stats().turnover.evictions > 0);
    most
}

#[test]
fn no_mix_of_calls_makes_the_work_of_a_write_grow_with_the_table() {
    fn tag(store: &Store<Memory>, number: usize) {
        let version = store.tag_version(&key(number), Lease(1), &NOW);
        assert_eq!(version, Ok(Lease(1)));
    }
    let mixes: [fn(&Store<Memory>, usize); 4] = [
        tag,
        |store, number| {
            if number % 21 == 0 { _ = store.put(&key(number), 0, 8) } else { tag(store, number) }
        },
        |store, number| {
            tag(store, number);
            (0..3).for_each(|_| _ = store.lease_on(&key(number)));
            store.lease(&key(number / 2), Lease(1), &NOW).unwrap();
        },
        |store, number| {
            store.put(&key(number), 0, 8);
            (0..3).for_each(|_| _ = store.get(&key(number.saturating_sub(number * 7919 % 30_000))));
        },
    ];
    for (number, mix) in mixes.into_iter().enumerate() {
        let most = most_work(4 * MB, mix);
        assert!(most < 12_000, "mix {number}: {most}");
    }
}

#[test]
fn a_counter_and_a_lock_that_are_in_use_outlast_entries_that_are_read() {
    let store = new_store(MB);
    let lock = || {
        store
            .write(b"lock", record(b"lock", 0, 8), None, NEVER, Condition::NothingLive, &NOW)
            .unwrap()
    };
    assert_eq!(lock(), Written::Stored);
    for number in 0..20_000 {
        store.put(&key(number), 0, 1000);
        store.get(&key(number));
        if number % 400 == 0 {
            assert_eq!(
                (store.increment(b"counter"), lock()),
                (Counted::To(number as i64 / 400 + 1), Written::Conflict)
            );
        }
    }
}

#[test]
fn entries_that_are_read_once_long_after_they_were_written_are_found() {
    for distance in [200, 400, 700] {
        let store = new_store(MB);
        (0..3).flat_map(|_| 0..800).for_each(|number| {
            _ = store.get(&key(number)).ok_or_else(|| store.put(&key(number), 0, 1000))
        });
        let found = (1000..41_000).filter(|&number| {
            store.put(&key(number + distance), 0, 1000);
            store.get(&key(number)).is_some()
        });
        let found = found.count();
        assert!(found > if distance > 400 { 20_000 } else { 38_000 }, "{distance}: {found}");
    }
}

#[test]
fn data_takes_most_of_a_full_table_whatever_the_size_of_its_entries() {
    for lengths in [2000..2001, 2000..50_000, 300_000..300_001, 2000..MB, MB..MB + 1] {
        let (store, mut random) = (new_store(32 * MB), fastrand::Rng::with_seed(1));
        let lengths: Vec<_> = (0..100 * MB / (lengths.start + lengths.end) * 2)
            .map(|_| random.usize(lengths.clone()))
            .collect();
        for (number, &length) in lengths.iter().enumerate() {
            store.put(&key(number), 0, length);
            store.get(&key(random.usize(..=number)));
        }
        let held = lengths
            .iter()
            .enumerate()
            .filter(|&(number, _)| store.table().footprint(&key(number)).is_some());
        let data: usize = held.map(|(_, length)| length).sum();
        assert!(data > 32 * MB * 80 / 100, "{data} bytes");
    }
}

#[test]
fn a_scan_goes_on_from_where_it_stopped_and_a_prefix_is_cleared_alone() {
    let store = new_store(4 * MB);
    (0..10_000).for_each(|number| _ = store.put(&key(number), 0, 10));
    store.table().clear_under(b"key/1");
    let batches = std::iter::successors(store.keys(Cursor::default(), |_| true).ok(), |last| {
        store.keys(last.next?, |_| true).ok()
    });
    let batches: Vec<_> = batches.map(|batch| batch.keys).collect();
    let mut expected: Vec<_> =
        (0..10_000).map(key).filter(|key| !key.starts_with(b"key/1")).collect();
    let mut found: Vec<_> = batches.concat().into_iter().map(Vec::from).collect();
    expected.sort();
    found.sort();
    assert!(batches.len() > 3 && found == expected);
}

#[test]
fn expired_entries_go_before_live_ones() {
    let store = new_store(4 * MB);
    (0..1000).for_each(|number| _ = store.put(&key(number), 0, 1000));
    (1000..30_000).for_each(|number| _ = store.put_until(&key(number), 0, 1000, NOW - 1.0));
    assert_eq!((held(&store, 0..1000), store.table().stats().turnover.evictions), (1000, 0));
    store.table().evict_to(usize::MAX, NOW);
    assert_eq!(store.table().stats().entries, 1000);
}

#[test]
fn an_eighth_fits_even_when_full_and_more_takes_the_old_value_with_it() {
    for size in [64 << 10, MB] {
        let store = new_store(size);
        for number in 0..500 {
            assert_eq!(store.put(&key(number % 70), 0, size / 8), Written::Stored);
            assert!(store.get(&key(number % 70)).is_some());
        }
        assert_eq!(store.put(&key(499 % 70), 0, size / 8 + 100), Written::Refused);
        assert_eq!(store.get(&key(499 % 70)), None);
    }
}

#[test]
fn pruning_stops_at_its_target() {
    let store = new_store(MB);
    (0..2000).for_each(|number| _ = store.put(&key(number), 0, 1000));
    store.table().evict_to(MB / 4, NOW);
    assert!((MB / 4 - 1100..=MB / 4).contains(&store.table().stats().bytes));
    store.table().evict_to(0, NOW);
    assert!(store.contents().is_empty());
}
