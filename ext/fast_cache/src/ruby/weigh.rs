//! Estimates what a value takes on Ruby's heap.

use fast_cache_formats::buffer::OutOfMemory;
use foldhash::HashSet;
use magnus::Value;

use super::memory::Part;

/// Room for this many objects spares a typical document the regrowth of a table.
const EXPECTED_OBJECTS: usize = 112;

pub struct Weight {
    /// All that the value keeps alive, counting each object once.
    pub bytes: usize,
    /// What a copy would take, which leaves behind the rest of any String or Array that it is a slice of.
    pub bytes_if_copied: usize,
    /// Whether it is all Strings, Arrays, Hashes, Symbols and numbers.
    pub is_plain: bool,
}

/// No Ruby object is allocated, so the addresses held here stay valid.
#[derive(Default)]
struct Walk {
    pending: Vec<Part>,
    seen: HashSet<usize>,
    is_out_of_memory: bool,
    has_other_kinds: bool,
}

impl Walk {
    #[inline(always)]
    fn add(&mut self, part: Part) {
        let is_full = self.seen.len() == self.seen.capacity()
            || self.pending.len() == self.pending.capacity();
        if (!is_full || self.grow()) && self.seen.insert(part.address()) {
            self.pending.push(part);
        }
    }

    #[cold]
    fn grow(&mut self) -> bool {
        let more = if self.seen.capacity() == 0 { EXPECTED_OBJECTS } else { 1 };
        self.is_out_of_memory |=
            self.seen.try_reserve(more).and_then(|()| self.pending.try_reserve(more)).is_err();
        !self.is_out_of_memory
    }

    /// The own and the borrowed bytes of `next` and all that is pending. `lenders` gets the owners of what they borrow.
    fn weigh(&mut self, mut next: Option<Part>, mut lenders: Option<&mut Self>) -> (usize, usize) {
        let (mut own, mut borrowed) = (0, 0);
        while let Some(part) = next {
            own += part.bytes();
            self.has_other_kinds |= !part.is_plain();
            if let Some(bytes) = part.borrowed_bytes() {
                borrowed += bytes;
                part.each_lender(|lender| lenders.as_deref_mut().unwrap_or(self).add(lender));
            }
            part.each_member(
                #[inline(always)]
                |member| self.add(member),
            );
            next = self.pending.pop();
        }
        (own, borrowed)
    }
}

pub fn weigh(value: Value) -> Result<Weight, OutOfMemory> {
    let (mut walk, mut lenders) = (Walk::default(), Walk::default());
    // SAFETY: the walk only reads objects, and ends with this function.
    let (own, borrowed) = walk.weigh(unsafe { Part::of(value) }, Some(&mut lenders));
    let is_plain = !walk.has_other_kinds;
    lenders.pending.iter().for_each(|&lender| walk.add(lender));
    let first = walk.pending.pop();
    let (lent, _) = walk.weigh(first, None);
    if walk.is_out_of_memory || lenders.is_out_of_memory {
        return Err(OutOfMemory);
    }
    Ok(Weight { bytes: own + lent, bytes_if_copied: own + borrowed, is_plain })
}
