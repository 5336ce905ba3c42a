use std::alloc::{GlobalAlloc, Layout};
use std::sync::atomic::{AtomicBool, Ordering};

use fast_cache_heap::{Heap, guard_forks, release_free_pages};

/// An allocation filled with one byte, which is checked whenever it is resized or freed.
struct Filled(*mut u8, Layout, u8);

impl Filled {
    fn new(layout: Layout, byte: u8) -> Self {
        // SAFETY: the layout is not empty, and the write stays inside it.
        unsafe {
            let start = Heap.alloc(layout);
            assert!(!start.is_null() && start.addr() % layout.align() == 0);
            start.write_bytes(byte, layout.size());
            Self(start, layout, byte)
        }
    }

    fn check(&self, length: usize) {
        // SAFETY: so many bytes were written.
        let bytes = unsafe { std::slice::from_raw_parts(self.0, length) };
        assert!(bytes.iter().all(|&byte| byte == self.2));
    }

    fn resize(&mut self, size: usize) {
        // SAFETY: the allocation is live, and the write stays inside its new size.
        unsafe {
            self.0 = Heap.realloc(self.0, self.1, size);
            self.check(size.min(self.1.size()));
            self.0.write_bytes(self.2, size);
        }
        self.1 = Layout::from_size_align(size, self.1.align()).unwrap();
    }
}

impl Drop for Filled {
    fn drop(&mut self) {
        self.check(self.1.size());
        // SAFETY: the allocation is live.
        unsafe { Heap.dealloc(self.0, self.1) }
    }
}

fn churn(seed: u64, steps: usize) {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut held: Vec<Option<Filled>> = (0..2000).map(|_| None).collect();
    for step in 0..steps {
        let largest =
            if random.u8(..100) == 0 { 600_000 } else { [64, 64, 300, 9000][random.usize(..4)] };
        let (size, at) = (random.usize(1..=largest), random.usize(..held.len()));
        let layout = Layout::from_size_align(size, [1, 8, 8, 64, 8192][random.usize(..5)]).unwrap();
        match (&mut held[at], random.u8(..4)) {
            (Some(filled), 0) => filled.resize(size),
            (place, 1) => *place = None,
            (place, _) => *place = Some(Filled::new(layout, step as u8)),
        }
        if step % 5000 == 0 {
            release_free_pages();
        }
    }
}

#[test]
fn keeps_every_allocation_whole_among_threads() {
    std::thread::scope(|scope| {
        (0..4).for_each(|seed| _ = scope.spawn(move || churn(seed, 30_000)))
    });
}

#[test]
fn works_in_a_child_forked_while_another_thread_allocates() {
    guard_forks();
    let is_done = AtomicBool::new(false);
    let small = || drop(Filled::new(Layout::new::<[u8; 100]>(), 1));
    let statuses = std::thread::scope(|scope| {
        scope.spawn(|| std::iter::repeat_with(small).find(|()| is_done.load(Ordering::Relaxed)));
        // SAFETY: the child uses only the heap, and an alarm ends it if that hangs.
        let statuses = [(); 100].map(|()| unsafe {
            let (child, mut status) = (libc::fork(), 0);
            if child == 0 {
                libc::alarm(2);
                small();
                libc::_exit(0);
            }
            libc::waitpid(child, &mut status, 0);
            status
        });
        is_done.store(true, Ordering::Relaxed);
        statuses
    });
    assert_eq!(statuses, [0; 100]);
}

#[test]
fn charges_a_mapping_in_the_pages_of_this_system() {
    // SAFETY: it only reads a setting.
    let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    assert_eq!(fast_cache_heap::footprint((1 << 20) + 1, 1), (1 << 20) + page);
}
