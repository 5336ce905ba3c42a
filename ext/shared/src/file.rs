//! Opening the file at a path: checking it, and creating or replacing it if need be.
//!
//! A file is never resized or reused, since others may have it mapped. A new one takes its name, and
//! its members, who keep an eye on the path, follow.

use std::fs::{self, DirBuilder, Metadata};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::descriptor::{self, CREATION, Descriptor, MEMBERS};
use crate::header::{self, Header};
use crate::membership::{Mapping, Membership, has_other_members};
use crate::{Layout, Region, os};

/// A member looks at the path before any call that comes this long after its last look.
pub const CHECK_EVERY: Duration = Duration::from_millis(10);
/// A new file is not used until this much later, by when no call can start on the old one.
const HANDOVER: Duration = Duration::from_millis(50);

#[derive(Debug)]
pub enum OpenError {
    /// The end of a sentence about the file.
    Refused(String),
    NoRoom {
        wanted: u64,
        free: u64,
    },
    System(io::Error),
}

impl From<io::Error> for OpenError {
    fn from(error: io::Error) -> Self {
        Self::System(error)
    }
}

impl std::fmt::Display for OpenError {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Refused(reason) => out.write_str(reason),
            Self::NoRoom { wanted, free } => {
                write!(out, "needs {wanted} bytes, and its file system has room for {free}")
            }
            Self::System(error) => write!(out, "cannot be opened: {error}"),
        }
    }
}

fn refused<T>(reason: impl Into<String>) -> Result<T, OpenError> {
    Err(OpenError::Refused(reason.into()))
}

#[derive(Clone, Copy, PartialEq)]
pub enum Standing {
    /// A store that is being made, whose size and format prevail.
    Leader,
    /// One that takes the file as it is, and waits this long for another's creation of it.
    Follower(Duration),
}

#[derive(Clone, Copy, PartialEq)]
pub struct Identity {
    device: u64,
    inode: u64,
    pub size: u64,
}

impl Identity {
    fn of(metadata: &Metadata) -> Self {
        Self { device: metadata.dev(), inode: metadata.ino(), size: metadata.len() }
    }

    /// A path that cannot be looked at, say after a change of user, counts as unchanged.
    fn is_at(self, path: &Path) -> bool {
        match fs::symlink_metadata(path) {
            Ok(metadata) => Self::of(&metadata) == self,
            Err(error) => !matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory),
        }
    }
}

pub struct Attachment {
    pub region: Region<Mapping, Membership>,
    pub identity: Identity,
    /// Why this member gave up the file that was there, if that is worth a log line.
    pub replaced_because: Option<String>,
}

impl Attachment {
    /// The size is checked first, since touching what has been cut off a file is fatal.
    pub fn is_at(&self, path: &Path) -> bool {
        self.identity.is_at(path) && self.region.has_seed_at(header::SEED)
    }
}

enum Finding {
    Usable {
        seed: u64,
    },
    Empty,
    Unusable(Option<String>),
    /// It may be something else of the user's, so it is kept.
    Strange,
}

pub struct Opener<'a> {
    pub path: &'a Path,
    pub size: u64,
    pub standing: Standing,
    pub pause: fn(Duration),
}

impl Opener<'_> {
    pub fn attach(&self) -> Result<Attachment, OpenError> {
        const TRIES: usize = 20;
        if usize::BITS < 64 {
            return refused("needs a 64-bit system");
        }
        for _ in 0..TRIES {
            match self.try_to_attach() {
                Ok(Some(attachment)) if attachment.is_at(self.path) => {
                    return Ok(attachment);
                }
                Err(OpenError::System(error)) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => return Err(error),
                Ok(_) => {}
            }
        }
        refused("keeps being removed or replaced, or its folder cannot be made")
    }

    /// `None` if the path has come to name another file.
    fn try_to_attach(&self) -> Result<Option<Attachment>, OpenError> {
        let descriptor = self.open()?;
        if let Finding::Usable { seed } = self.examine(&descriptor)? {
            return self.join(descriptor, seed, None);
        }
        let is_locked = self.wait_to_create(&descriptor)?;
        if !Identity::of(&descriptor.file()?.metadata()?).is_at(self.path) {
            return Ok(None);
        }
        let (descriptor, reason) = match self.examine(&descriptor)? {
            Finding::Usable { seed } => return self.join(descriptor, seed, None),
            Finding::Empty if is_locked => {
                self.check_room(&descriptor).inspect_err(|_| _ = fs::remove_file(self.path))?;
                (descriptor, None)
            }
            Finding::Empty => (self.replace(descriptor)?, None),
            Finding::Unusable(reason) => (self.replace(descriptor)?, reason),
            Finding::Strange => {
                let aside = self.beside("damaged");
                _ = fs::remove_file(&aside);
                fs::hard_link(self.path, &aside)?;
                let reason = format!("it was not a cache, and is kept as {}", aside.display());
                (self.replace(descriptor)?, Some(reason))
            }
        };
        let seed = self.initialize(descriptor.file()?)?;
        self.join(descriptor, seed, reason)
    }

    fn open(&self) -> Result<Descriptor, OpenError> {
        if let Some(folder) = self.path.parent() {
            DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        }
        let opened = Descriptor::open(self.path, descriptor::options().create(true));
        if opened.is_err() {
            fs::symlink_metadata(self.path).iter().try_for_each(check_trust)?;
        }
        let descriptor = opened?;
        check_trust(&descriptor.file()?.metadata()?)?;
        if os::file_system(descriptor.file()?)?.is_networked {
            return refused("is on a network file system");
        }
        Ok(descriptor)
    }

    fn examine(&self, descriptor: &Descriptor) -> Result<Finding, OpenError> {
        let (file, is_leader) = (descriptor.file()?, self.standing == Standing::Leader);
        let metadata = file.metadata()?;
        let (size, unusable) = (metadata.len(), |reason| Finding::Unusable(Some(reason)));
        Ok(match Header::read(file, size)? {
            _ if size == 0 => Finding::Empty,
            // Some sandboxes give each container a boot id of its own.
            Header::Valid { is_of_this_boot: false, .. }
                if !has_other_members(descriptor, MEMBERS) =>
            {
                Finding::Unusable(None)
            }
            Header::Valid { .. } if is_leader && size != self.size => {
                unusable(format!("its size was {size} bytes, not {}", self.size))
            }
            Header::Valid { seed, .. } => Finding::Usable { seed },
            Header::OtherVersion(version) if is_leader => {
                unusable(format!("it was in format {version}"))
            }
            Header::OtherVersion(version) => return refused(format!("is now in format {version}")),
            Header::Blank | Header::Unrecognized if metadata.mode() & 0o777 != 0o600 => {
                return refused("is some other file");
            }
            Header::Unrecognized if size != self.size => Finding::Strange,
            _ => unusable("it was damaged".into()),
        })
    }

    /// False if whoever is creating the file seems to have been stopped.
    fn wait_to_create(&self, descriptor: &Descriptor) -> Result<bool, OpenError> {
        let patience = match self.standing {
            Standing::Leader => Duration::from_secs(5 + (self.size >> 29)),
            Standing::Follower(patience) => patience,
        };
        let started = Instant::now();
        while !descriptor.try_lock(CREATION)? {
            if started.elapsed() >= patience {
                return if self.standing == Standing::Leader {
                    Ok(false)
                } else {
                    refused("is not ready")
                };
            }
            sleep(Duration::from_millis(1));
        }
        Ok(true)
    }

    /// So that a working cache is not given up for one that cannot be made.
    fn check_room(&self, old: &Descriptor) -> Result<(), OpenError> {
        let is_in_use = has_other_members(old, MEMBERS);
        let released = if is_in_use { 0 } else { old.file()?.metadata()?.len() };
        match os::file_system(old.file()?)?.free_bytes.map(|free| free.saturating_add(released)) {
            Some(free) if free < self.size => Err(OpenError::NoRoom { wanted: self.size, free }),
            _ => Ok(()),
        }
    }

    /// Puts an empty file at the path, locked for its creation.
    fn replace(&self, old: Descriptor) -> Result<Descriptor, OpenError> {
        self.check_room(&old)?;
        let temporary = self.beside(&format!("{:x}", header::random()));
        let new = Descriptor::open(&temporary, descriptor::options().create_new(true))?;
        let renamed = new.try_lock(CREATION).and_then(|_| fs::rename(&temporary, self.path));
        renamed.inspect_err(|_| _ = fs::remove_file(&temporary))?;
        Ok(new)
    }

    fn initialize(&self, file: &fs::File) -> io::Result<u64> {
        file.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o600))?;
        sleep(HANDOVER);
        os::allocate(file, self.size).inspect_err(|_| _ = file.set_len(0))?;
        Header::write(file, self.size)
    }

    fn join(
        &self,
        descriptor: Descriptor,
        seed: u64,
        replaced_because: Option<String>,
    ) -> Result<Option<Attachment>, OpenError> {
        let identity = Identity::of(&descriptor.file()?.metadata()?);
        let to_map = descriptor::options().open(self.path)?;
        if Identity::of(&to_map.metadata()?) != identity || !crate::SIZES.contains(&identity.size) {
            return Ok(None);
        }
        let mapping = Mapping::new(&to_map, identity.size as usize)?;
        let member = Membership::join(descriptor, (&mapping, seed), self.pause)?;
        member.descriptor.unlock(CREATION)?;
        let region = Region::new(mapping, Layout::new(identity.size as usize), seed, member);
        Ok(Some(Attachment { region, identity, replaced_because }))
    }

    fn beside(&self, extension: &str) -> PathBuf {
        let mut name = self.path.as_os_str().to_owned();
        name.push(format!(".{extension}"));
        name.into()
    }
}

/// Whoever can write the file can run code through the values in it.
fn check_trust(metadata: &Metadata) -> Result<(), OpenError> {
    if metadata.is_symlink() {
        refused("is a symbolic link")
    } else if !metadata.is_file() {
        refused("is not a regular file")
    } else if metadata.uid() != os::user_id() {
        refused(format!("is owned by another user (uid {})", metadata.uid()))
    } else if metadata.mode() & 0o022 != 0 {
        refused(format!("can be written by other users (mode {:o})", metadata.mode() & 0o777))
    } else {
        Ok(())
    }
}
