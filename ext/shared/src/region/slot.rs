//! A word of the index. From the top: its kind (2 bits), uses (2), tag (16) and position (44).
//!
//! A ghost is what an evicted entry leaves. In place of uses it says whether the entry was hot and
//! whether it has been missed, and in place of a position, when it went and what it cost.

pub const POSITION_BITS: u32 = 44;
pub const MAX_USES: u64 = 3;

const LIVE: u64 = 1 << 63;
const HOT: u64 = 1 << 62;
const USES_SHIFT: u32 = 60;

const GHOST: u64 = 1 << 62;
const WAS_HOT: u64 = 1 << 61;
const IS_MISSED: u64 = 1 << 60;
const COST_BITS: u32 = POSITION_BITS - u16::BITS;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Slot(pub u64);

#[derive(Clone, Copy)]
pub struct Ghost {
    pub was_hot: bool,
    pub is_missed: bool,
    pub stamp: u16,
    pub cost: usize,
}

impl Slot {
    pub const EMPTY: Self = Self(0);

    #[inline(always)]
    pub fn new(tag: u16, position: u64) -> Self {
        Self(LIVE | u64::from(tag) << POSITION_BITS | position)
    }

    /// Whether it leads to a record.
    #[inline(always)]
    pub fn is_live(self) -> bool {
        self.0 & LIVE != 0
    }

    #[inline(always)]
    pub fn is_hot(self) -> bool {
        self.0 & (LIVE | HOT) == LIVE | HOT
    }

    #[inline(always)]
    pub fn uses(self) -> u64 {
        self.0 >> USES_SHIFT & MAX_USES
    }

    #[inline(always)]
    pub fn ranked(self, is_hot: bool, uses: u64) -> Self {
        Self(self.link() | (u64::from(is_hot) * HOT) | uses << USES_SHIFT)
    }

    #[inline(always)]
    pub fn tag(self) -> u16 {
        (self.0 >> POSITION_BITS) as u16
    }

    #[inline(always)]
    pub fn position(self) -> u64 {
        self.0 & ((1 << POSITION_BITS) - 1)
    }

    /// All but what changes while a record stays: its heat and its uses.
    #[inline(always)]
    pub fn link(self) -> u64 {
        self.0 & !(HOT | MAX_USES << USES_SHIFT)
    }

    pub fn to_ghost(self, stamp: u16, cost: usize) -> Self {
        let past = u64::from(stamp) << COST_BITS | (cost as u64).min((1 << COST_BITS) - 1);
        let was_hot = u64::from(self.is_hot()) * WAS_HOT;
        Self(GHOST | was_hot | u64::from(self.tag()) << POSITION_BITS | past)
    }

    /// A ghost that no other slot has been, to keep a place for this link.
    #[inline(always)]
    pub fn reservation(self) -> Self {
        Self(self.link() & !LIVE | GHOST)
    }

    #[inline(always)]
    pub fn ghost(self) -> Option<Ghost> {
        (self.0 & (LIVE | GHOST) == GHOST).then(|| Ghost {
            was_hot: self.0 & WAS_HOT != 0,
            is_missed: self.0 & IS_MISSED != 0,
            stamp: (self.position() >> COST_BITS) as u16,
            cost: self.0 as usize & ((1 << COST_BITS) - 1),
        })
    }

    pub fn missed(self) -> Self {
        Self(self.0 | IS_MISSED)
    }
}
