//! Memory from the system. Each function that gives an address gives null when there is none.

use std::cell::Cell;
use std::ptr::null_mut;

/// No system has smaller pages.
pub const SMALLEST_SIZE: usize = 4096;

/// The heap never takes the last of the address space, since Ruby needs some even to raise an error.
const HEADROOM: usize = 4 << 20;

/// Arm systems have pages of up to 64 kB.
pub fn size() -> usize {
    // SAFETY: it only reads a setting.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

pub fn map(size: usize) -> *mut u8 {
    let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON);
    // SAFETY: a new mapping touches nothing else, and the part given back is whole pages of it.
    unsafe {
        let start = libc::mmap(null_mut(), size.saturating_add(HEADROOM), access, kind, -1, 0);
        if start == libc::MAP_FAILED {
            return null_mut();
        }
        libc::munmap(start, HEADROOM);
        start.add(HEADROOM).cast()
    }
}

/// # Safety
/// The range must be a whole mapping that is no longer used.
pub unsafe fn unmap(start: *mut u8, size: usize) {
    // SAFETY: the caller's promise.
    unsafe { libc::munmap(start.cast(), size) };
}

/// Resizes a mapping without copying it, where the system can.
///
/// # Safety
/// The range must be a whole mapping, which may move.
#[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
pub unsafe fn remap(start: *mut u8, size: usize, new_size: usize) -> Option<*mut u8> {
    #[cfg(target_os = "linux")]
    // SAFETY: the caller's promise.
    return Some(unsafe { libc::mremap(start.cast(), size, new_size, libc::MREMAP_MAYMOVE) })
        .filter(|&moved| moved != libc::MAP_FAILED)
        .map(<*mut _>::cast);
    #[cfg(not(target_os = "linux"))]
    None
}

/// Lets the system have the whole pages in a range, which stays mapped.
///
/// # Safety
/// The range must be the caller's, and its contents of no more use.
pub unsafe fn discard(start: *mut u8, size: usize) {
    let page = self::size();
    let skipped = start.align_offset(page).min(size);
    let length = (size - skipped) / page * page;
    // SAFETY: the pages lie inside the range.
    unsafe {
        let start = start.add(skipped).cast();
        if cfg!(target_os = "linux") {
            libc::madvise(start, length, libc::MADV_DONTNEED);
        } else if length > 0 {
            // On macOS, pages that are only advised away stay in the process's footprint.
            let kind = libc::MAP_PRIVATE | libc::MAP_ANON | libc::MAP_FIXED;
            libc::mmap(start, length, libc::PROT_READ | libc::PROT_WRITE, kind, -1, 0);
        }
    }
}

/// Where dlmalloc gets its memory. Its addresses are kept for good; [`discard`] frees the pages.
pub struct Segments {
    pub may_grow: Cell<bool>,
}

// SAFETY: `alloc` gives fresh mappings, and nothing is ever taken back.
unsafe impl dlmalloc::Allocator for Segments {
    fn alloc(&self, size: usize) -> (*mut u8, usize, u32) {
        let start = if self.may_grow.get() { map(size) } else { null_mut() };
        // The system would otherwise fill freed pages in again, to make a huge one.
        #[cfg(target_os = "linux")]
        if !start.is_null() {
            // SAFETY: only advises, on the mapping just made.
            unsafe { libc::madvise(start.cast(), size, libc::MADV_NOHUGEPAGE) };
        }
        (start, if start.is_null() { 0 } else { size }, 0)
    }

    fn remap(&self, _start: *mut u8, _size: usize, _new_size: usize, _can_move: bool) -> *mut u8 {
        null_mut()
    }

    fn free_part(&self, _start: *mut u8, _size: usize, _new_size: usize) -> bool {
        false
    }

    fn free(&self, _start: *mut u8, _size: usize) -> bool {
        false
    }

    fn can_release_part(&self, _flags: u32) -> bool {
        false
    }

    fn allocates_zeros(&self) -> bool {
        true
    }

    fn page_size(&self) -> usize {
        SMALLEST_SIZE
    }
}
