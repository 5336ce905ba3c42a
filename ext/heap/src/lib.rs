//! The extension's own heap, so that its memory does not depend on the program's malloc, its arenas,
//! or what else is allocating.
//!
//! It is one dlmalloc heap for all threads. Small structures are kept apart from byte strings, in
//! blocks of their own, and very large allocations are mapped directly. Free pages go back to the system.

mod arena;
mod cells;
mod lock;
mod pages;

use std::alloc::{GlobalAlloc, Layout};

use arena::Arena;
pub use lock::ForkSafeLock;

/// From this size on, an allocation has a mapping to itself.
const MAPPED_FROM: usize = 256 * 1024;

static ARENA: ForkSafeLock<Arena> = ForkSafeLock::new(Arena::new());

/// For `#[global_allocator]`.
pub struct Heap;

#[derive(PartialEq)]
enum Place {
    Cell,
    Chunk,
    Mapping,
}

#[inline(always)]
const fn place(size: usize, align: usize) -> Place {
    if size <= cells::SIZE && align > 1 && align <= cells::SIZE {
        Place::Cell
    } else if size < MAPPED_FROM || align > pages::SMALLEST_SIZE {
        Place::Chunk
    } else {
        Place::Mapping
    }
}

/// The memory that an allocation occupies. A dlmalloc chunk has an 8-byte header, and comes in
/// 16-byte steps from 32.
#[inline(always)]
pub fn footprint(size: usize, align: usize) -> usize {
    match place(size, align) {
        Place::Cell => cells::SIZE,
        Place::Chunk if size <= 24 => 32,
        Place::Chunk => size.saturating_add(8 + 15) & !15,
        Place::Mapping => size.checked_next_multiple_of(pages::size()).unwrap_or(usize::MAX),
    }
}

/// Makes the heap safe to use in a child that is forked while another thread is allocating.
pub fn guard_forks() {
    extern "C" fn before() {
        ARENA.acquire();
    }
    extern "C" fn after() {
        // SAFETY: `before` took the lock, on the thread that is forking.
        unsafe { ARENA.release() }
    }
    static ONCE: std::sync::Once = std::sync::Once::new();
    // SAFETY: the handlers live as long as the process, since Ruby never unloads a library.
    ONCE.call_once(|| _ = unsafe { libc::pthread_atfork(Some(before), Some(after), Some(after)) });
}

/// Gives back every free page now, unless little was freed since the last call. The heap also does
/// this by itself, every few megabytes freed, but the last entries to go can hold many pages.
pub fn release_free_pages() {
    ARENA.with(Arena::release_if_much_was_freed);
}

/// Whether small allocations are sure to succeed for a while. Rust aborts when one of those fails,
/// so nothing should be made to grow unless this holds.
#[inline(always)]
pub fn has_reserve() -> bool {
    arena::is_reserve_held() || ARENA.with(Arena::restore_reserve)
}

// SAFETY: a layout always leads to the same one of three allocators, each of which keeps the contract.
unsafe impl GlobalAlloc for Heap {
    #[inline(always)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        match place(layout.size(), layout.align()) {
            Place::Cell => ARENA.with(Arena::take_cell),
            Place::Chunk => ARENA.with(|arena| arena.take_chunk(layout)),
            Place::Mapping => pages::map(layout.size()),
        }
    }

    #[inline(always)]
    unsafe fn dealloc(&self, start: *mut u8, layout: Layout) {
        // SAFETY: `alloc` gave `start` for this layout.
        unsafe {
            match place(layout.size(), layout.align()) {
                Place::Cell => ARENA.with(|arena| arena.give_cell(start)),
                Place::Chunk => ARENA.with(|arena| arena.give_chunk(start, layout)),
                Place::Mapping => pages::unmap(start, layout.size()),
            }
        }
    }

    unsafe fn realloc(&self, start: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: `alloc` gave `start` for this layout, and the caller vouches for the new one.
        unsafe {
            let places = [layout.size(), size].map(|size| place(size, layout.align()));
            if places == [Place::Mapping, Place::Mapping] {
                if let Some(moved) = pages::remap(start, layout.size(), size) {
                    return moved;
                }
            }
            if places == [Place::Chunk, Place::Chunk] && size < layout.size() && layout.align() == 1
            {
                return ARENA.with(|arena| arena.shrink_chunk(start, layout, size));
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                moved.copy_from_nonoverlapping(start, size.min(layout.size()));
                self.dealloc(start, layout);
            }
            moved
        }
    }
}
