//! Everything behind the heap's lock.

use std::alloc::Layout;
use std::cell::Cell;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use dlmalloc::Dlmalloc;

use crate::cells::{self, Cells};
use crate::pages::{self, Segments};

const SEGMENT: usize = 4 << 20;

/// Memory that is set aside, untouched, and given up when an allocation would otherwise fail.
const RESERVE: usize = 1 << 20;
static RESERVED: AtomicPtr<u8> = AtomicPtr::new(null_mut());

/// Free pages go back each time a thirty-second of the heap has been freed, within these bounds.
const RELEASE_INTERVAL: std::ops::RangeInclusive<usize> = (1 << 20)..=(8 << 20);
/// A smaller hole is not worth a system call.
const SMALLEST_RELEASED: usize = 32 * 1024;

pub struct Arena {
    chunks: Dlmalloc<Segments>,
    cells: Cells,
    taken_bytes: usize,
    bytes_until_release: isize,
    freed_since_asked: usize,
}

// SAFETY: its pointers are to memory that it owns.
unsafe impl Send for Arena {}

#[inline(always)]
pub fn is_reserve_held() -> bool {
    !RESERVED.load(Relaxed).is_null()
}

impl Arena {
    pub const fn new() -> Self {
        let mut chunks = Dlmalloc::new_with_allocator(Segments { may_grow: Cell::new(true) });
        assert!(chunks.set_granularity(SEGMENT));
        Self {
            chunks,
            cells: Cells::new(),
            taken_bytes: 0,
            bytes_until_release: 0,
            freed_since_asked: 0,
        }
    }

    #[inline(always)]
    pub fn take_cell(&mut self) -> *mut u8 {
        let cell = self.cells.take();
        if cell.is_null() { self.take_cell_from_new_block() } else { cell }
    }

    #[cold]
    fn take_cell_from_new_block(&mut self) -> *mut u8 {
        let block = self.take_chunk(cells::BLOCK);
        if !block.is_null() {
            // SAFETY: it was just allocated, with that layout.
            unsafe { self.cells.add_block(block) };
        }
        self.cells.take()
    }

    /// # Safety
    /// `cell` must have come from [`Self::take_cell`], and be of no more use.
    #[inline(always)]
    pub unsafe fn give_cell(&mut self, cell: *mut u8) {
        // SAFETY: the caller's promise, and each block came from `take_chunk`.
        unsafe {
            if let Some(block) = self.cells.give(cell) {
                self.give_chunk(block, cells::BLOCK);
            }
        }
    }

    #[inline(always)]
    pub fn take_chunk(&mut self, layout: Layout) -> *mut u8 {
        // SAFETY: a layout's alignment is a power of two.
        let mut chunk = unsafe { self.chunks.malloc(layout.size(), layout.align()) };
        if chunk.is_null() {
            chunk = self.take_from_reserve(layout);
        }
        if !chunk.is_null() {
            self.taken_bytes += layout.size();
            self.put_off_release(layout.size());
        }
        chunk
    }

    /// A large chunk mostly takes the place of one that was freed, and faulting its pages in again
    /// costs several times as much as filling them. So such turnover counts only a little.
    #[inline(always)]
    fn put_off_release(&mut self, taken: usize) {
        if taken >= SMALLEST_RELEASED {
            let later = self.bytes_until_release + (taken - taken / 32) as isize;
            self.bytes_until_release = later.min(self.release_interval());
        }
    }

    fn release_interval(&self) -> isize {
        (self.taken_bytes / 32).clamp(*RELEASE_INTERVAL.start(), *RELEASE_INTERVAL.end()) as isize
    }

    /// Gives back the end of a chunk. The rest is not copied.
    ///
    /// # Safety
    /// As [`Self::give_chunk`], and `size` must be smaller than the layout's.
    pub unsafe fn shrink_chunk(&mut self, chunk: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        self.taken_bytes -= layout.size() - size;
        // SAFETY: the caller's promise.
        unsafe { self.chunks.realloc(chunk, layout.size(), layout.align(), size) }
    }

    #[cold]
    fn take_from_reserve(&mut self, layout: Layout) -> *mut u8 {
        // SAFETY: the reserve is a chunk that nothing uses, or null, which is ignored.
        unsafe {
            self.chunks.c_free(RESERVED.swap(null_mut(), Relaxed));
            self.chunks.malloc(layout.size(), layout.align())
        }
    }

    /// # Safety
    /// `chunk` must have come from [`Self::take_chunk`] with this layout, and be of no more use.
    #[inline(always)]
    pub unsafe fn give_chunk(&mut self, chunk: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { self.chunks.c_free(chunk) };
        self.taken_bytes -= layout.size();
        self.freed_since_asked = self.freed_since_asked.saturating_add(layout.size());
        self.bytes_until_release -= layout.size() as isize;
        if self.bytes_until_release < 0 {
            self.release_free_pages();
        }
    }

    #[cold]
    pub fn restore_reserve(&mut self) -> bool {
        if !is_reserve_held() {
            // SAFETY: takes any size.
            RESERVED.store(unsafe { self.chunks.c_malloc(RESERVE) }, Relaxed);
        }
        is_reserve_held()
    }

    pub fn release_if_much_was_freed(&mut self) {
        if self.freed_since_asked >= *RELEASE_INTERVAL.start() {
            self.freed_since_asked = 0;
            self.release_free_pages();
        }
    }

    /// dlmalloc does not list its holes, so this allocates them, largest first, then frees them again.
    #[cold]
    fn release_free_pages(&mut self) {
        const LINK: usize = size_of::<*mut u8>();
        self.chunks.allocator().may_grow.set(false);
        let (mut size, mut taken) = (1 << 30, null_mut::<u8>());
        // SAFETY: each chunk is this function's own until it is freed, and holds the address of the last.
        unsafe {
            while size >= SMALLEST_RELEASED {
                let chunk = self.chunks.c_malloc(size);
                if chunk.is_null() {
                    size /= 2;
                    continue;
                }
                pages::discard(chunk.add(LINK), size - LINK);
                chunk.cast::<*mut u8>().write(taken);
                taken = chunk;
            }
            while !taken.is_null() {
                let chunk = taken;
                taken = chunk.cast::<*mut u8>().read();
                self.chunks.c_free(chunk);
            }
        }
        self.chunks.allocator().may_grow.set(true);
        self.bytes_until_release = self.release_interval();
    }
}
