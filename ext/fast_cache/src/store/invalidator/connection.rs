//! A listener's connection to one server, on which tracking has been asked for. An error says why it ended.

use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::time::{Duration, Instant};

use fast_cache_formats::invalidations::{Heard, Parser};
use fast_cache_shared::Descriptor;

use crate::ruby::clock::uptime;

const CHUNK: usize = 64 << 10;

pub struct TrackingConnection {
    /// A forked child closes it, or Redis would go on buffering invalidations for a parent that has gone.
    socket: Descriptor,
    parser: Parser,
    buffer: Vec<u8>,
    unread: usize,
    /// The uptime at which the unanswered ping was sent.
    ping: Option<f64>,
    pinged: Option<Instant>,
    last_sound: Instant,
    /// Every change before this uptime has been passed on. It is zero until a ping is answered.
    pub heard_at: f64,
    /// The same without fail. A server with threads for its sockets may send an invalidation just after
    /// a later ping's answer, and so it takes the next answer to be sure.
    pub synced_at: f64,
    keeps_order: bool,
    pub has_heard_canary: bool,
}

impl TrackingConnection {
    /// `socket` does not block.
    pub fn new(socket: Descriptor, keeps_order: bool) -> Self {
        Self {
            socket,
            parser: Parser::default(),
            buffer: vec![0; CHUNK],
            unread: 0,
            ping: None,
            pinged: None,
            last_sound: Instant::now(),
            heard_at: 0.0,
            synced_at: 0.0,
            keeps_order,
            has_heard_canary: false,
        }
    }

    pub fn socket(&self) -> &File {
        self.socket.file().expect("a thread does not outlive a fork")
    }

    /// Pings if it is time to, or to be synced up to the `wanted` time, and returns how long until it will be again.
    pub fn keep_alive(
        &mut self,
        every: Duration,
        timeout: Duration,
        wanted: f64,
    ) -> Result<Duration, String> {
        if self.ping.is_some() {
            let is_silent = self.last_sound.elapsed() > timeout;
            return if is_silent { Err(format!("no answer in {timeout:?}")) } else { Ok(every) };
        }
        let (now, wait) =
            (uptime(), self.pinged.and_then(|last| every.checked_sub(last.elapsed())));
        if let Some(wait) = wait.filter(|_| wanted <= self.synced_at || wanted > now) {
            return Ok(wait);
        }
        let command = format!("*2\r\n$4\r\nPING\r\n$16\r\n{}\r\n", echo(now));
        self.socket().write_all(command.as_bytes()).map_err(|error| error.to_string())?;
        self.last_sound = Instant::now();
        (self.ping, self.pinged) = (Some(now), Some(self.last_sound));
        Ok(every)
    }

    /// Gives `invalidate` each key that has changed, or `None` for a flush. Returns how many bytes came.
    pub fn receive(
        &mut self,
        canary: &[u8],
        mut invalidate: impl FnMut(Option<&[u8]>),
    ) -> Result<usize, String> {
        let count = self.read()?;
        let mut bytes = &self.buffer[..self.unread];
        while let Some(heard) = self.parser.next(&mut bytes).map_err(|_| "an unexpected reply")? {
            match heard {
                Heard::Changed(key) if key == canary => {
                    (self.has_heard_canary, self.pinged) = (true, None)
                }
                Heard::Changed(key) => invalidate(Some(key)),
                Heard::Flushed => invalidate(None),
                Heard::Answer(text) => {
                    if let Some(sent) = self.ping.take_if(|sent| echo(*sent).as_bytes() == text) {
                        self.synced_at = if self.keeps_order { sent } else { self.heard_at };
                        self.heard_at = sent;
                    }
                }
                Heard::Refusal(text) => {
                    return Err(String::from_utf8_lossy(text).into());
                }
                Heard::Framing => {}
            }
        }
        let left = bytes.len();
        self.buffer.copy_within(self.unread - left..self.unread, 0);
        self.unread = left;
        Ok(count)
    }

    fn read(&mut self) -> Result<usize, String> {
        if self.unread == self.buffer.len() {
            self.buffer.resize(self.unread + CHUNK, 0);
        }
        match self.socket.file().and_then(|mut socket| socket.read(&mut self.buffer[self.unread..]))
        {
            Ok(0) => Err("the connection was closed".into()),
            Ok(count) => {
                (self.unread, self.last_sound) = (self.unread + count, Instant::now());
                Ok(count)
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(0),
            Err(error) => Err(error.to_string()),
        }
    }
}

fn echo(sent_at: f64) -> String {
    format!("{:016x}", sent_at.to_bits())
}
