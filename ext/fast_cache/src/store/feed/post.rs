//! `Native::Post`: the right to write a table's board, which one of its users has at a time.

use std::sync::Arc;

use fast_cache_engine::{Hearing, Holder, Mark, SERVERS_BITS};
use magnus::{
    DataTypeFunctions, Error, Module, RClass, RModule, Ruby, StaticSymbol, TypedData, method,
};
use parking_lot::Mutex;

use super::site::Site;
use crate::ruby::This;
use crate::ruby::clock::uptime;
use crate::store::table::Table;

/// A holder that is not listening may be waiting for a connection, so it is given this many seconds.
const PATIENCE_WHILE_CONNECTING: f64 = 10.0;

pub struct Tenure {
    pub site: Site,
    /// The last mark written, until the post is lost or given up.
    mark: Mutex<Option<Mark>>,
}

impl Tenure {
    /// Writes the mark that `next` makes of the last one, if any. False if the post has been lost.
    pub fn update(&self, servers: u64, next: impl FnOnce(Mark) -> Option<Mark>) -> bool {
        let mut mark = self.mark.lock();
        *mark = mark.filter(|_| self.site.is_current()).and_then(|old| {
            let (board, holder) =
                (self.site.board(), Holder { member: self.site.member(), servers });
            match next(old) {
                Some(new) => board.replace(old, new, holder, uptime).then_some(new),
                None => (board.trust().mark == old).then_some(old),
            }
        });
        mark.is_some()
    }
}

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::Post", free_immediately)]
pub struct Post(pub Arc<Tenure>);

impl DataTypeFunctions for Post {}

impl Post {
    /// nil if another has it, and has been heard from within `patience` seconds.
    fn take(table: This<Table>, patience: f64) -> Option<Self> {
        let site = table.watch.site(table.operations.table())?;
        let old = site.board().trust().mark;
        let (hearing, patience) = match old.hearing() {
            Hearing::Idle => (Hearing::Connecting, f64::NEG_INFINITY),
            Hearing::Listening => (Hearing::Connecting, patience),
            hearing => (hearing, PATIENCE_WHILE_CONNECTING),
        };
        (uptime() - old.at() > patience || site.is_abandoned()).then_some(())?;
        let post = Self(Arc::new(Tenure { site, mark: Mutex::new(Some(old)) }));
        post.enter(Some(hearing)).then_some(post)
    }

    /// With no new state it is only a sign of life, which a listener gives for itself.
    fn enter(&self, hearing: Option<Hearing>) -> bool {
        self.0.update(0, |old| {
            let hearing = hearing.or(Some(old.hearing()).filter(|&old| old != Hearing::Listening));
            hearing.map(|hearing| Mark::new(hearing, uptime()))
        })
    }

    fn resign(this: This<Self>) {
        this.enter(Some(Hearing::Idle));
        this.0.0.mark.lock().take();
    }
}

/// The state, which is `:late` for a listener that has not been heard from for `max_staleness`.
fn hearing(vm: &Ruby, table: This<Table>, max_staleness: f64) -> StaticSymbol {
    let mark = table.trust().mark;
    vm.sym_new(match mark.hearing() {
        Hearing::Idle => "idle",
        Hearing::Connecting => "connecting",
        Hearing::Listening if mark.is_listening(uptime(), max_staleness) => "listening",
        Hearing::Listening => "late",
        Hearing::Untracked => "untracked",
    })
}

pub fn init(vm: &Ruby, native: RModule, table: RClass) -> Result<(), Error> {
    table.define_method("hearing", method!(hearing, 1))?;
    table.define_method("take_post", method!(Post::take, 1))?;

    let class = native.define_class("Post", vm.class_object())?;
    class.const_set("SERVERS_BITS", SERVERS_BITS)?;
    macro_rules! entering {
        ($($name:literal => $hearing:expr),*) => {$(
            class.define_method($name, method!(|this: This<Post>| this.enter($hearing), 0))?;
        )*};
    }
    entering!("keep" => None, "connecting" => Some(Hearing::Connecting),
        "untracked" => Some(Hearing::Untracked));
    class.define_method("resign", method!(Post::resign, 0))
}
