//! The kinds of call, and what Rails' code would do for each that the fast path does not. A call
//! that goes on to a public `write` or `write_multi` is judged again there.

use magnus::{Error, Module, RClass, Ruby};

macro_rules! call_kinds {
    ($($kind:ident emits $events:tt runs $methods:tt;)*) => {
        #[derive(Clone, Copy, PartialEq)]
        pub enum CallKind { $($kind),* }
        const EVENTS: &[&[&str]] = &[$(&$events),*];
        /// The base class's public methods. A wrapper of `write` expects a fetch's merged options.
        const METHODS: &[&[&str]] = &[$(&$methods),*];
    };
}

call_kinds! {
    Read emits ["read"] runs ["read"];
    FetchWithoutBlock emits ["read"] runs ["fetch", "read"];
    FetchHit emits ["read", "fetch_hit"] runs ["fetch"];
    FetchMiss emits ["read", "generate"] runs ["fetch", "write"];
    FetchForced emits ["generate"] runs ["fetch", "write"];
    ReadMulti emits ["read_multi"] runs ["read_multi"];
    FetchMulti emits ["read_multi"] runs ["fetch_multi"];
    Exist emits ["exist?"] runs ["exist?"];
    Write emits ["write"] runs ["write"];
    WriteMulti emits ["write_multi"] runs ["write_multi"];
    Delete emits ["delete"] runs ["delete"];
    DeleteMulti emits ["delete_multi"] runs ["delete_multi"];
    Increment emits ["increment"] runs [];
    Decrement emits ["decrement"] runs [];
}

/// The kinds of call that something would see, if they ran Rails' code.
#[derive(Clone, Copy)]
pub struct Observed(u16);

impl Observed {
    pub const ALL: Self = Self(u16::MAX);

    pub fn by(events: &[String], methods: &[String]) -> Self {
        let is_any = |names: &[&str], of: &[String]| of.iter().any(|name| names.contains(&&**name));
        let kinds = (0..EVENTS.len())
            .filter(|&kind| is_any(EVENTS[kind], events) || is_any(METHODS[kind], methods));
        Self(kinds.map(|kind| 1 << kind).sum())
    }

    #[inline(always)]
    pub fn has(self, kind: CallKind) -> bool {
        self.0 & (1 << kind as u16) != 0
    }
}

pub fn init(vm: &Ruby, class: RClass) -> Result<(), Error> {
    for (constant, lists) in [("EVENTS", EVENTS), ("METHODS", METHODS)] {
        let names = lists.concat();
        let firsts = names.iter().enumerate().filter(|(at, name)| !names[..*at].contains(name));
        class.const_set(constant, vm.ary_from_iter(firsts.map(|(_, name)| vm.sym_new(*name))))?;
    }
    Ok(())
}
