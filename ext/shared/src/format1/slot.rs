//! A word of the index. From the top: its kind (2 bits), uses (2), tag (16) and position (44).

pub const POSITION_BITS: u32 = 44;
const USES_SHIFT: u32 = 60;
const KIND_SHIFT: u32 = 62;
const GHOST: u64 = 3;
pub const MAX_USES: u64 = 3;

/// Which of a shard's rings.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Queue {
    Small,
    Main,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slot(pub u64);

impl Slot {
    pub const EMPTY: Self = Self(0);

    #[inline(always)]
    pub fn new(queue: Queue, tag: u16, position: u64) -> Self {
        Self((queue as u64 + 1) << KIND_SHIFT | u64::from(tag) << POSITION_BITS | position)
    }

    /// What remembers that this slot's key was evicted, and when.
    pub fn to_ghost(self) -> Self {
        Self(self.link() | GHOST << KIND_SHIFT)
    }

    pub fn is_ghost(self) -> bool {
        self.0 >> KIND_SHIFT == GHOST
    }

    /// `None` unless it leads to a record.
    #[inline(always)]
    pub fn queue(self) -> Option<Queue> {
        match self.0 >> KIND_SHIFT {
            1 => Some(Queue::Small),
            2 => Some(Queue::Main),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn tag(self) -> u16 {
        (self.0 >> POSITION_BITS) as u16
    }

    #[inline(always)]
    pub fn position(self) -> u64 {
        self.0 & ((1 << POSITION_BITS) - 1)
    }

    #[inline(always)]
    pub fn uses(self) -> u64 {
        self.0 >> USES_SHIFT & MAX_USES
    }

    #[inline(always)]
    pub fn with_uses(self, uses: u64) -> Self {
        Self(self.link() | uses << USES_SHIFT)
    }

    /// All but the uses, which readers change.
    #[inline(always)]
    pub fn link(self) -> u64 {
        self.0 & !(MAX_USES << USES_SHIFT)
    }
}
