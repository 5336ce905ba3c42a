//! Keeps alive the Ruby objects that entries refer to.
//!
//! Marking them all from the cache would make every minor GC after a write visit every entry. So
//! they are spread over small pages, each a Ruby object with a write barrier, and a minor GC visits
//! only the pages written since the last one.

use std::cell::{Cell, RefCell};
use std::num::NonZeroU32;

use fast_cache_engine::Keeper;
use fast_cache_formats::buffer::OutOfMemory;
use magnus::gc::Marker;
use magnus::typed_data::{Obj, Writebarrier};
use magnus::value::Opaque;
use magnus::{DataTypeFunctions, Error, Module, RModule, Ruby, TypedData, Value};

use super::{nil, same, vm, vm_of};

const PAGE_SLOTS: usize = 64;

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::Page", free_immediately, mark, size, wb_protected)]
struct Page([Cell<Opaque<Value>>; PAGE_SLOTS]);

impl DataTypeFunctions for Page {
    fn mark(&self, marker: &Marker) {
        self.0.iter().for_each(|slot| marker.mark(slot.get()));
    }
}

/// The place of one object in its [`Roots`], counted from 1.
pub struct Root(NonZeroU32);

/// A Ruby object that has [`Roots`].
///
/// # Safety
/// Its mark function must call [`Roots::mark`] on them.
pub unsafe trait Owner: TypedData {
    fn roots(&self) -> &Roots;
}

#[derive(Default)]
pub struct Roots(RefCell<Pages>);

#[derive(Default)]
struct Pages {
    pages: Vec<Opaque<Obj<Page>>>,
    free: Vec<Root>,
}

impl Pages {
    #[inline(always)]
    fn place(&self, vm: &Ruby, root: &Root) -> (Obj<Page>, usize) {
        let index = root.0.get() as usize - 1;
        (vm.get_inner(self.pages[index / PAGE_SLOTS]), index % PAGE_SLOTS)
    }
}

impl Roots {
    /// May allocate, and wait for other Ractors, but runs no Ruby code.
    #[inline(always)]
    pub fn hold(owner: Obj<impl Owner>, value: Value) -> Result<Root, Error> {
        loop {
            let mut pages = owner.roots().0.borrow_mut();
            if let Some(root) = pages.free.pop() {
                let (page, slot) = pages.place(&vm_of(value), &root);
                drop(pages);
                page.0[slot].set(value.into());
                page.writebarrier(value);
                return Ok(root);
            }
            drop(pages);
            owner.roots().add_page(&owner).map_err(super::no_memory)?;
        }
    }

    /// Lets the pages be collected if none is in use.
    pub fn trim(&self) {
        let mut pages = self.0.borrow_mut();
        if pages.free.len() == pages.pages.len() * PAGE_SLOTS {
            *pages = Pages::default();
        }
    }

    pub fn mark(&self, marker: &Marker) {
        self.0.borrow().pages.iter().for_each(|&page| marker.mark(page));
    }

    #[cold]
    fn add_page(&self, owner: &impl Writebarrier) -> Result<(), OutOfMemory> {
        if !fast_cache_heap::has_reserve() {
            return Err(OutOfMemory);
        }
        let page = vm().obj_wrap(Page(std::array::from_fn(|_| Cell::new(nil(&vm()).into()))));
        let mut pages = self.0.borrow_mut();
        let first =
            u32::try_from(pages.pages.len() * PAGE_SLOTS).expect("under 4 billion roots") + 1;
        // Releasing a root must never need memory.
        let unlisted = (pages.pages.len() + 1) * PAGE_SLOTS - pages.free.len();
        pages.free.try_reserve(unlisted)?;
        pages.pages.try_reserve(1)?;
        pages.pages.push(page.into());
        pages.free.extend((first..).take(PAGE_SLOTS).filter_map(NonZeroU32::new).map(Root));
        drop(pages);
        owner.writebarrier(page);
        Ok(())
    }
}

/// A value that a record holds by reference. Two are equal when they are one object. Like a `Value`,
/// it cannot be sent, and so cannot be kept in a wrapped struct or a static: that takes a [`Root`].
#[derive(Clone, Copy)]
pub struct Referent(pub Value);

impl PartialEq for Referent {
    fn eq(&self, other: &Self) -> bool {
        same(self.0, other.0)
    }
}

impl Keeper for Roots {
    type Object = Referent;
    type Handle = Root;

    /// Its slot, and its share of a page and of the list of free slots.
    const BYTES_PER_HANDLE: usize = 14;

    #[inline(always)]
    fn object(&self, root: &Root) -> Referent {
        let vm = vm();
        let (page, slot) = self.0.borrow().place(&vm, root);
        Referent(vm.get_inner(page.0[slot].get()))
    }

    #[inline(always)]
    fn release(&self, root: Root) {
        let (vm, mut pages) = (vm(), self.0.borrow_mut());
        let (page, slot) = pages.place(&vm, &root);
        page.0[slot].set(nil(&vm).into());
        pages.free.push(root);
    }
}

pub fn init(vm: &Ruby, native: RModule) -> Result<(), Error> {
    native.define_class("Page", vm.class_object())?;
    // Looks the class up now, since only the main Ractor is sure to be allowed to.
    Page::class(vm);
    Ok(())
}
