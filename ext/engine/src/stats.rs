/// Running totals. The engine's user reports hits and misses, since it alone knows whether an
/// entry it found was usable.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    pub hits: u64,
    pub misses: u64,
    pub writes: u64,
    /// Live entries removed to make room.
    pub evictions: u64,
    /// Entries removed after their deadline.
    pub expirations: u64,
}
