//! What the allocator and the hash table really take.

/// A pointer and a control byte.
const BUCKET_BYTES: usize = size_of::<usize>() + 1;

/// The table doubles when 7/8 full, so an entry has a little over two buckets on average.
pub(crate) const TABLE_BYTES_PER_ENTRY: usize = 20;

/// The memory that an allocation of `bytes` occupies: glibc's 8-byte header, 16-byte steps and
/// 32-byte minimum.
pub const fn allocation_size(bytes: usize) -> usize {
    let rounded = bytes.saturating_add(8 + 15) & !15;
    if rounded < 32 { 32 } else { rounded }
}

/// One hashlink node: the item and two links.
pub(crate) const fn node_size<T>() -> usize {
    allocation_size(size_of::<T>() + 2 * size_of::<usize>())
}

pub(crate) fn table_size(capacity: usize) -> usize {
    (capacity + capacity / 7).next_power_of_two() * BUCKET_BYTES
}
