//! Equal cells for list nodes and reference counts, in blocks that hold nothing else.
//!
//! A read writes to these, and never to an entry's bytes. Keeping them apart leaves the pages of bytes
//! shared with forked processes.

use std::alloc::Layout;
use std::ptr::null_mut;

pub const SIZE: usize = 64;

const BLOCK_ALIGNMENT: usize = 16 * 1024;
/// Short of the alignment by a chunk's header, so that blocks can lie end to end.
pub const BLOCK: Layout = match Layout::from_size_align(BLOCK_ALIGNMENT - 16, BLOCK_ALIGNMENT) {
    Ok(layout) => layout,
    Err(_) => panic!("a power of two"),
};
/// The first is the block's header.
const CELLS_PER_BLOCK: usize = BLOCK.size() / SIZE;

struct Block {
    /// Each free cell holds the address of the next.
    free: *mut *mut u8,
    taken: usize,
    previous: *mut Block,
    next: *mut Block,
}

/// The blocks that have a free cell. One that was full lately comes first, so that sparse ones empty.
pub struct Cells {
    first: *mut Block,
}

impl Cells {
    pub const fn new() -> Self {
        Self { first: null_mut() }
    }

    /// Null if a block must be added first.
    #[inline(always)]
    pub fn take(&mut self) -> *mut u8 {
        // SAFETY: a block in the list is live, and has a free cell.
        unsafe {
            let Some(block) = self.first.as_mut() else { return null_mut() };
            let cell = block.free;
            block.free = cell.read().cast();
            block.taken += 1;
            if block.free.is_null() {
                self.unlink(block);
            }
            cell.cast()
        }
    }

    /// Returns the cell's block if that is no longer needed.
    ///
    /// # Safety
    /// `cell` must have come from [`Self::take`], and be of no more use.
    #[inline(always)]
    pub unsafe fn give(&mut self, cell: *mut u8) -> Option<*mut u8> {
        let block: *mut Block = cell.map_addr(|address| address & !(BLOCK_ALIGNMENT - 1)).cast();
        // SAFETY: a cell lies in a live block, which starts at its alignment.
        unsafe {
            if (*block).free.is_null() {
                self.link(block);
            }
            cell.cast::<*mut u8>().write((*block).free.cast());
            (*block).free = cell.cast();
            (*block).taken -= 1;
            // The first is kept, or one cell coming and going would make a block each time.
            if (*block).taken > 0 || block == self.first {
                return None;
            }
            self.unlink(block);
        }
        Some(block.cast())
    }

    /// # Safety
    /// `start` must be the caller's own memory, of the layout [`BLOCK`].
    pub unsafe fn add_block(&mut self, start: *mut u8) {
        // SAFETY: every write is inside the block.
        unsafe {
            let mut free = null_mut();
            for number in (1..CELLS_PER_BLOCK).rev() {
                start.add(number * SIZE).cast::<*mut u8>().write(free);
                free = start.add(number * SIZE);
            }
            let block = start.cast::<Block>();
            block.write(Block {
                free: free.cast(),
                taken: 0,
                previous: null_mut(),
                next: null_mut(),
            });
            self.link(block);
        }
    }

    /// # Safety
    /// `block` must be live, and not in the list.
    unsafe fn link(&mut self, block: *mut Block) {
        // SAFETY: the list holds live blocks.
        unsafe {
            ((*block).previous, (*block).next) = (null_mut(), self.first);
            if let Some(first) = self.first.as_mut() {
                first.previous = block;
            }
        }
        self.first = block;
    }

    /// # Safety
    /// `block` must be in the list.
    unsafe fn unlink(&mut self, block: *mut Block) {
        // SAFETY: the list holds live blocks.
        unsafe {
            let Block { previous, next, .. } = *block;
            match previous.as_mut() {
                Some(previous) => previous.next = next,
                None => self.first = next,
            }
            if let Some(next) = next.as_mut() {
                next.previous = previous;
            }
        }
    }
}
