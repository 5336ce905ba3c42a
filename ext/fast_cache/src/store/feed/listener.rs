//! `Native::Listener`: a thread that reads every server's notices, and says on the board how far it
//! has got. Ruby opens the connections and sends the canary. Any failure ends it.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use fast_cache_engine::{Hearing, Mark};
use fast_cache_shared::Descriptor;
use magnus::typed_data::Obj;
use magnus::{
    DataTypeFunctions, Error, Module, Object, RArray, RHash, RModule, RString, Ruby, TypedData,
    Value, function, method,
};

use super::line::Line;
use super::post::{Post, Tenure};
use crate::ruby::clock::uptime;
use crate::ruby::{self, This, named, sockets};

/// Waking costs more than a notice does, so after a few have come the next are left to gather.
const NAP: Duration = Duration::from_micros(500);
const FEW_BYTES: std::ops::Range<usize> = 1..16 << 10;

/// What the thread and Ruby tell each other.
#[derive(Default)]
struct Progress {
    is_tracking: AtomicBool,
    is_proven: AtomicBool,
    is_stopped: AtomicBool,
    /// The bits of the uptime at which the servers were last known to be the masters.
    vouched_at: AtomicU64,
    failure: OnceLock<String>,
}

struct Work {
    tenure: Arc<Tenure>,
    progress: Arc<Progress>,
    lines: Vec<Line>,
    /// Ruby waits for it to close.
    _lifeline: Descriptor,
    canary: Box<[u8]>,
    servers: u64,
    ping_every: Duration,
    patience: Duration,
}

impl Work {
    fn run(mut self) {
        sockets::block_signals();
        let failure = loop {
            if let Err(failure) = self.turn() {
                break failure;
            }
        };
        self.mark(|old| {
            (old.hearing() == Hearing::Listening).then(|| Mark::new(Hearing::Connecting, uptime()))
        });
        _ = self.progress.failure.set(failure);
    }

    fn turn(&mut self) -> Result<(), String> {
        let mut wait = self.ping_every;
        for line in &mut self.lines {
            wait = wait.min(line.keep_alive(self.ping_every, self.patience)?);
        }
        sockets::wait_for_any(self.lines.iter().map(Line::socket), wait);
        let (site, mut bytes) = (&self.tenure.site, 0);
        if self.progress.is_stopped.load(SeqCst) || !site.is_current() {
            return Err("the cache has a new file".into());
        }
        for line in &mut self.lines {
            bytes += line.receive(&self.canary, |key| site.invalidate(key))?;
        }
        self.report();
        if FEW_BYTES.contains(&bytes) {
            std::thread::sleep(NAP);
        }
        Ok(())
    }

    fn report(&self) {
        let vouched_at = f64::from_bits(self.progress.vouched_at.load(SeqCst));
        let heard_at = self.lines.iter().map(|line| line.heard_at).fold(vouched_at, f64::min);
        self.progress.is_tracking.store(heard_at > 0.0, SeqCst);
        if self.lines.iter().all(|line| line.has_heard_canary) {
            self.mark(|old| {
                Some(Mark::new(Hearing::Listening, heard_at)).filter(|&new| new != old)
            });
            self.progress.is_proven.store(true, SeqCst);
        }
    }

    /// Once Ruby has stopped it, the post is Ruby's again.
    fn mark(&self, next: impl FnOnce(Mark) -> Option<Mark>) {
        let is_stopped = || self.progress.is_stopped.load(SeqCst);
        self.tenure.update(self.servers, |old| next(old).filter(|_| !is_stopped()));
    }
}

#[derive(TypedData)]
#[magnus(class = "FastCache::Native::Listener", free_immediately)]
struct Listener(Arc<Progress>);

impl DataTypeFunctions for Listener {}

impl Listener {
    fn start(vm: &Ruby, arguments: RHash) -> Result<Self, Error> {
        named!(arguments => post: Obj<Post>, sockets: RArray, lifeline: Value, canary: RString, servers: u64,
            vouched_at: f64, ping_every: f64, patience: f64);
        let failed = |error: std::io::Error| Error::new(vm.exception_io_error(), error.to_string());
        let progress = Arc::<Progress>::default();
        progress.vouched_at.store(vouched_at.to_bits(), SeqCst);
        let work = Work {
            tenure: post.0.clone(),
            progress: progress.clone(),
            lines: ruby::elements(sockets)
                .map(|socket| sockets::duplicate(socket).map(Line::new))
                .collect::<Result<_, _>>()?,
            _lifeline: sockets::duplicate(lifeline)?,
            canary: ruby::to_bytes(canary)?,
            servers,
            ping_every: Duration::from_secs_f64(ping_every),
            patience: Duration::from_secs_f64(patience),
        };
        std::thread::Builder::new()
            .name("fast_cache".into())
            .spawn(|| work.run())
            .map_err(failed)?;
        Ok(Self(progress))
    }
}

pub fn init(vm: &Ruby, native: RModule) -> Result<(), Error> {
    type Own = This<Listener>;
    let class = native.define_class("Listener", vm.class_object())?;
    class.define_singleton_method("start", function!(Listener::start, 1))?;
    class.define_method("tracking?", method!(|this: Own| this.0.0.is_tracking.load(SeqCst), 0))?;
    class.define_method("proven?", method!(|this: Own| this.0.0.is_proven.load(SeqCst), 0))?;
    class.define_method("failure", method!(|this: Own| this.0.0.failure.get().cloned(), 0))?;
    class.define_method(
        "vouched_at=",
        method!(|this: Own, at: f64| this.0.0.vouched_at.store(at.to_bits(), SeqCst), 1),
    )?;
    class.define_method("stop", method!(|this: Own| this.0.0.is_stopped.store(true, SeqCst), 0))
}
