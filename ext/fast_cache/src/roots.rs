//! Keeps alive the Ruby objects that entries refer to.
//!
//! Marking them all from the cache would make every minor GC after a write visit every entry. So
//! they are spread over small pages, each a Ruby object with a write barrier, and a minor GC visits
//! only the pages written since the last one. Marking pins them, so an entry can hold the address.

use std::cell::Cell;

use magnus::gc::Marker;
use magnus::typed_data::{Obj, Writebarrier};
use magnus::value::{Opaque, ReprValue};
use magnus::{DataTypeFunctions, Error, Module, RModule, Ruby, TypedData, Value};

use crate::raw;

const PAGE_SLOTS: usize = 64;
const NO_SLOT: u32 = u32::MAX;

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::Page", free_immediately, mark, size, wb_protected)]
pub struct Page([Cell<Opaque<Value>>; PAGE_SLOTS]);

impl DataTypeFunctions for Page {
    fn mark(&self, marker: &Marker) {
        self.0.iter().for_each(|slot| marker.mark(slot.get()));
    }
}

impl Page {
    pub fn allocate(ruby: &Ruby) -> Obj<Self> {
        ruby.obj_wrap(Self(std::array::from_fn(|_| Cell::new(ruby.qnil().as_value().into()))))
    }
}

/// A Ruby value that stays valid until it is given to [`Roots::release`].
#[derive(Clone, Copy)]
pub struct Root {
    bits: u64,
    slot: u32,
}

impl Root {
    /// Its slot, and its share of a page and of the list of free slots.
    pub const WEIGHT: usize = 14;
    pub const ENCODED_BYTES: usize = 12;
    pub const NIL: Self = Self { bits: rb_sys::Qnil as u64, slot: NO_SLOT };

    #[inline(always)]
    pub fn value(self) -> Value {
        raw::rooted(self.bits)
    }

    pub fn write(self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.bits.to_ne_bytes());
        out.extend_from_slice(&self.slot.to_ne_bytes());
    }

    /// Reads what [`Root::write`] wrote.
    #[inline]
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let (bits, rest) = bytes.split_first_chunk()?;
        Some(Self {
            bits: u64::from_ne_bytes(*bits),
            slot: u32::from_ne_bytes(*rest.first_chunk()?),
        })
    }
}

/// The barrier that a page is owed after a store. It can wait for other Ractors, so it runs after
/// the engine is unlocked.
#[must_use]
pub struct PendingBarrier(Option<(Obj<Page>, Value)>);

impl PendingBarrier {
    pub const NONE: Self = Self(None);

    #[inline(always)]
    pub fn run(&self) {
        if let Some((page, value)) = self.0 {
            page.writebarrier(value);
        }
    }
}

#[derive(Default)]
pub struct Roots {
    pages: Vec<Opaque<Obj<Page>>>,
    free_slots: Vec<u32>,
}

impl Roots {
    /// If not, a page must be added first. An immediate needs no keeping.
    #[inline(always)]
    pub fn has_room(&self, values: &[Value]) -> bool {
        self.free_slots.len() >= values.len() || values.iter().copied().all(raw::is_immediate)
    }

    #[inline(always)]
    pub fn hold(&mut self, value: Value) -> (Root, PendingBarrier) {
        let slot =
            (!raw::is_immediate(value)).then(|| self.free_slots.pop().expect("room was checked"));
        let barrier = PendingBarrier(slot.map(|slot| (self.store(slot, value), value)));
        (Root { bits: raw::bits(value), slot: slot.unwrap_or(NO_SLOT) }, barrier)
    }

    #[inline(always)]
    pub fn release(&mut self, root: Root) {
        if root.slot != NO_SLOT {
            self.store(root.slot, raw::ruby().qnil().as_value());
            self.free_slots.push(root.slot);
        }
    }

    pub fn add_page(&mut self, page: Obj<Page>) {
        let first = self.pages.len() * PAGE_SLOTS;
        self.pages.push(page.into());
        self.free_slots.extend((first..first + PAGE_SLOTS).rev().map(|slot| slot as u32));
    }

    /// Lets the pages be collected if none is in use.
    pub fn trim(&mut self) {
        if self.free_slots.len() == self.pages.len() * PAGE_SLOTS {
            *self = Self::default();
        }
    }

    pub fn mark(&self, marker: &Marker) {
        self.pages.iter().for_each(|&page| marker.mark(page));
    }

    #[inline(always)]
    fn store(&self, slot: u32, value: Value) -> Obj<Page> {
        let page = raw::ruby().get_inner(self.pages[slot as usize / PAGE_SLOTS]);
        page.0[slot as usize % PAGE_SLOTS].set(value.into());
        page
    }
}

pub fn init(ruby: &Ruby, native: RModule) -> Result<(), Error> {
    native.define_class("Page", ruby.class_object())?;
    // Looks the class up now, since only the main Ractor is sure to be allowed to.
    Page::class(ruby);
    Ok(())
}
