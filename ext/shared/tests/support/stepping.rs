//! Words that can run other code before any access, as if their user were held up there.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::atomic::Ordering;

use fast_cache_shared::Word;

#[derive(Clone, Default)]
pub struct Stepped(pub Cell<u64>);

pub type Memory = Rc<[Stepped]>;

pub fn copy(memory: &Memory) -> Memory {
    memory.iter().cloned().collect()
}

type Hook = Box<dyn FnMut(bool)>;

thread_local!(static HOOK: RefCell<Option<Hook>> = const { RefCell::new(None) });

/// Runs `work`, calling `hook` before each access with whether it is a change.
pub fn stepping<R>(hook: impl FnMut(bool) + 'static, work: impl FnOnce() -> R) -> R {
    HOOK.set(Some(Box::new(hook)));
    let result = work();
    HOOK.take();
    result
}

/// Runs `work`, with `interlude` before its access number `step`. `None` if it has fewer.
pub fn interrupted<R, I: 'static>(
    mut step: usize,
    interlude: impl FnOnce() -> I + 'static,
    work: impl FnOnce() -> R,
) -> Option<(R, I)> {
    let (mut interlude, outcome) = (Some(interlude), Rc::new(Cell::new(None)));
    let shared = outcome.clone();
    let hook = move |_| match step {
        0 => interlude.take().into_iter().for_each(|interlude| shared.set(Some(interlude()))),
        _ => step -= 1,
    };
    Some(stepping(hook, work)).zip(outcome.take())
}

fn step(is_change: bool) {
    if let Some(mut hook) = HOOK.take() {
        hook(is_change);
        HOOK.set(Some(hook));
    }
}

impl Word for Stepped {
    fn load(&self, _: Ordering) -> u64 {
        step(false);
        self.0.get()
    }

    fn store(&self, value: u64, _: Ordering) {
        step(true);
        self.0.set(value);
    }

    fn replace(&self, current: u64, new: u64) -> bool {
        step(true);
        self.0.get() == current && self.0.replace(new) == current
    }

    fn add(&self, amount: u64) {
        step(true);
        self.0.set(self.0.get().wrapping_add(amount));
    }

    fn fence(_: Ordering) {}
}
