//! Deciding what to do with whatever is at a path: join it, move its entries to a new file, or start
//! an empty one. Members keep an eye on the path, and follow.

mod abandoned;
mod finding;
mod resizing;

use std::cell::RefCell;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

pub use self::abandoned::remove_if_abandoned;
use self::finding::Finding;
use crate::Hooks;
use crate::attachment::{Admission, Attachment};
use crate::file::descriptor::{self, CREATION, Descriptor};
use crate::file::header::{self, Description};
use crate::file::trust::{self, Trust};
use crate::file::{Identity, OpenError, creation, mapping, os, refused};

/// A member looks at the path before any call that comes this long after its last look.
pub const CHECK_EVERY: Duration = Duration::from_millis(10);
/// An empty file that follows another is not used until this much later, by when no call can start on
/// the old one.
const HANDOVER: Duration = Duration::from_millis(50);

const NOT_LOCAL: &str = "is on a network file system, or on one like it (FUSE or 9p), where processes may not \
    see the same memory. Give a path on a local disk, a container's own volume or tmpfs";

#[derive(Clone, Copy, PartialEq)]
pub enum Size {
    /// A file of another size is resized.
    Named(u64),
    /// It is only for a new file.
    Default(u64),
}

impl Size {
    pub fn bytes(self) -> u64 {
        let (Self::Named(bytes) | Self::Default(bytes)) = self;
        bytes
    }

    pub fn named(self) -> Option<u64> {
        Some(self.bytes()).filter(|&bytes| self == Self::Named(bytes))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Standing {
    /// A store that is being made, which may resize or upgrade the file.
    Leader,
    /// One that takes the file as it is.
    Follower,
    /// One that moves the entries out of the file with this seed, whose lock a stopped member holds.
    Rescuer(u64),
}

pub struct Opener<'a> {
    pub path: &'a Path,
    pub named_size: Option<u64>,
    /// Of a new file.
    pub size: u64,
    pub standing: Standing,
    pub hooks: Hooks,
    /// What is worth a log line, each as the end of a sentence about the file.
    pub news: RefCell<Vec<String>>,
}

/// `None` if the path has come to name another file.
type Attempt = Result<Option<Attachment>, OpenError>;

impl Opener<'_> {
    pub fn attach(&self) -> Result<Attachment, OpenError> {
        const TRIES: usize = 20;
        if usize::BITS < 64 {
            return refused("needs a 64-bit system");
        }
        for _ in 0..TRIES {
            match self.try_to_attach() {
                Ok(Some(attachment)) if attachment.is_at(self.path) => {
                    attachment.settle_at(self.path)?;
                    return Ok(attachment);
                }
                Err(OpenError::System(error)) if error.kind() == ErrorKind::NotFound => {}
                Err(OpenError::System(error)) => return Err(self.explain(error)),
                Err(error) => return Err(error),
                Ok(_) => {}
            }
        }
        refused("keeps being removed or replaced, or its folder cannot be made")
    }

    fn try_to_attach(&self) -> Attempt {
        let Some(descriptor) = self.open()? else {
            return self.start(creation::replace(self.path)?, Some("root had made it".into()));
        };
        let is_locked = match self.examine(&descriptor)? {
            Finding::Usable(description) if !self.would_move(&descriptor, &description) => false,
            Finding::Restricted(..) | Finding::Moved(_) => false,
            Finding::Usable(_) => self.wait_to_create(&descriptor)?,
            _ if matches!(self.standing, Standing::Rescuer(_)) => {
                return refused("has been replaced");
            }
            _ => self.wait_to_create(&descriptor)?,
        };
        if !Identity::of(&descriptor.file()?.metadata()?).is_at(self.path) {
            return Ok(None);
        }
        match self.examine(&descriptor)? {
            Finding::Usable(description) => self.join_or_move(descriptor, description, is_locked),
            Finding::Format1(description) => self.import(descriptor, description, is_locked),
            Finding::Restricted(description, because) => Ok(Attachment::open(
                (self.path, descriptor),
                description,
                Admission::Guest { because },
                self.hooks,
            )?),
            // Anyone may finish a move that has been committed.
            Finding::Moved(successor) => Ok(fs::rename(successor, self.path).map(|()| None)?),
            Finding::Empty if is_locked => {
                creation::check_room(descriptor.file()?, self.size, 0)
                    .inspect_err(|_| _ = fs::remove_file(self.path))?;
                if self.standing != Standing::Leader {
                    sleep(HANDOVER);
                }
                self.initialize(descriptor)
            }
            Finding::Empty => self.replace(descriptor, None),
            Finding::Unusable(reason) => self.replace(descriptor, reason),
            Finding::Strange => {
                let aside = creation::beside(self.path, "damaged");
                _ = fs::remove_file(&aside);
                fs::hard_link(self.path, &aside)?;
                self.replace(
                    descriptor,
                    Some(format!("it was not a cache, and is kept as {}", aside.display())),
                )
            }
        }
    }

    /// `None` for a file of root's.
    fn open(&self) -> Result<Option<Descriptor>, OpenError> {
        self.path.parent().map_or(Ok(()), creation::make_folders)?;
        let descriptor = match fs::symlink_metadata(self.path) {
            Ok(metadata) if trust::of(&metadata)? == Trust::Roots => return Ok(None),
            Ok(_) => Descriptor::open(self.path, &descriptor::options())?,
            Err(_) => match creation::create(self.path) {
                Err(OpenError::System(error)) if error.kind() == ErrorKind::AlreadyExists => {
                    return self.open();
                }
                created => created?,
            },
        };
        if os::file_system(descriptor.file()?)?.is_networked {
            return refused(NOT_LOCAL);
        }
        Ok(Some(descriptor))
    }

    /// What root has left must not keep the app from booting.
    fn explain(&self, error: io::Error) -> OpenError {
        match trust::kept_by_root(self.path).filter(|_| error.kind() == ErrorKind::PermissionDenied)
        {
            Some(kept) => OpenError::Unavailable(format!(
                "cannot be opened, because {} is root's. Remove that, or give it to uid {}",
                kept.display(),
                os::user_id()
            )),
            None => OpenError::System(error),
        }
    }

    /// False if whoever is creating the file, or moving it, seems to have been stopped. A rescuer leaves
    /// the work to them.
    fn wait_to_create(&self, descriptor: &Descriptor) -> io::Result<bool> {
        let (started, timeout) = (Instant::now(), Duration::from_secs(5 + (self.size >> 27)));
        while !descriptor.try_lock(CREATION)? {
            if started.elapsed() >= timeout || matches!(self.standing, Standing::Rescuer(_)) {
                return Ok(false);
            }
            sleep(Duration::from_millis(1));
        }
        Ok(true)
    }

    fn replace(&self, old: Descriptor, reason: Option<String>) -> Attempt {
        creation::check_room(old.file()?, self.size, old.file()?.metadata()?.len())?;
        let new = creation::replace(self.path)?;
        mapping::release_if_unlinked(old.file()?);
        drop(old);
        self.start(new, reason)
    }

    fn start(&self, new: Descriptor, reason: Option<String>) -> Attempt {
        reason
            .into_iter()
            .for_each(|reason| self.tell(format!("starts again, new and empty, because {reason}")));
        sleep(HANDOVER);
        self.initialize(new)
    }

    fn initialize(&self, new: Descriptor) -> Attempt {
        creation::remove_successors(self.path);
        let description = Description::new(self.size, 0);
        description.apply_to(new.file()?)?;
        self.join(self.path, new, description)
    }

    fn join(&self, path: &Path, descriptor: Descriptor, description: Description) -> Attempt {
        header::mark_as_original(descriptor.file()?)?;
        let admission = Admission::Member { named_size: self.named_size };
        Ok(Attachment::open((path, descriptor), description, admission, self.hooks)?)
    }

    fn tell(&self, news: String) {
        self.news.borrow_mut().push(news);
    }
}
