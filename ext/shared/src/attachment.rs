//! One process's hold on one file.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use fast_cache_engine::TrackingState;

use crate::file::descriptor::{self, CREATION, Descriptor};
use crate::file::header::{self, Description};
use crate::file::mapping::{self, Mapping};
use crate::file::membership::Membership;
use crate::file::{Identity, os, trust};
use crate::memory::{self, barrier::ResizeBarrier};
use crate::{Hooks, Layout, Region};

pub struct Attachment {
    pub region: Region<Mapping, Membership>,
    pub description: Description,
    /// Why this process may only remove entries, if that is so.
    pub restriction: Option<String>,
    identity: Identity,
    user: u32,
}

/// On what terms a file is taken up.
#[derive(Clone)]
pub enum Admission {
    Member { named_size: Option<u64> },
    Guest { because: String },
}

impl Attachment {
    /// `None` if the path has come to name another file.
    pub fn open(
        (path, descriptor): (&Path, Descriptor),
        description: Description,
        admission: Admission,
        hooks: Hooks,
    ) -> io::Result<Option<Self>> {
        Self::map((descriptor::options().open(path)?, descriptor), description, admission, hooks)
    }

    /// In a child of root, which has a descriptor of its own even if it is root no longer.
    pub fn rejoin(&self, admission: Admission, hooks: Hooks) -> Option<Self> {
        let descriptor =
            self.member().descriptor.reopened().filter(|_| self.restriction.is_none())?;
        Self::map(
            (self.mapping().file.try_clone().ok()?, descriptor),
            self.description,
            admission,
            hooks,
        )
        .ok()?
    }

    fn map(
        (file, descriptor): (File, Descriptor),
        description: Description,
        admission: Admission,
        hooks: Hooks,
    ) -> io::Result<Option<Self>> {
        let Description { size, seed, .. } = description;
        let identity = Identity::of(&descriptor.file()?.metadata()?);
        if Identity::of(&file.metadata()?) != identity || identity.size != size {
            return Ok(None);
        }
        let mapping = Mapping::new(file, size)?;
        let (member, restriction) = match admission {
            Admission::Guest { because } => (Membership::unseen(descriptor, hooks), Some(because)),
            Admission::Member { named_size } => {
                let member = Membership::join(descriptor, (&mapping, seed), hooks)?;
                if named_size == Some(size) {
                    member.stand_by_the_size()?;
                }
                (member, None)
            }
        };
        let region = Region::new(mapping, Layout::new(size as usize), seed, member);
        Ok(Some(Self { region, description, restriction, identity, user: os::user_id() }))
    }

    /// Call it once the file is ready for others, and has its name.
    pub fn settle_at(&self, path: &Path) -> io::Result<()> {
        let descriptor = &self.member().descriptor;
        if self.user == trust::ROOT && self.restriction.is_none() {
            descriptor.reopen_in_children(path);
        }
        descriptor.unlock(CREATION)
    }

    #[inline(always)]
    pub fn member(&self) -> &Membership {
        self.region.member()
    }

    #[inline(always)]
    pub fn mapping(&self) -> &Mapping {
        self.region.memory()
    }

    #[inline(always)]
    pub fn barrier(&self) -> ResizeBarrier<'_, AtomicU64> {
        ResizeBarrier::of(self.mapping())
    }

    #[inline(always)]
    pub fn tracking(&self) -> TrackingState<'_> {
        TrackingState(
            self.mapping()[header::TRACKING..].first_chunk().expect("the header has room for it"),
        )
    }

    /// One of the host's totals that no `Total` uses. There are 32.
    #[inline(always)]
    pub fn spare_total(&self, place: usize) -> &AtomicU64 {
        &self.mapping()[memory::TOTALS][memory::totals::spare(place)]
    }

    /// False in a forked child, which joins anew.
    #[inline(always)]
    pub fn is_own(&self) -> bool {
        self.member().descriptor.is_open()
    }

    /// Whether its terms still stand. A guest that has changed its user may now be trusted.
    pub fn is_current(&self) -> bool {
        self.is_own() && (self.restriction.is_none() || self.user == os::user_id())
    }

    /// The size is checked first, since touching what has been cut off a file is fatal.
    pub fn is_at(&self, path: &Path) -> bool {
        self.identity.is_at(path)
            && self.mapping()[header::SEED].load(Relaxed) == self.description.seed
            && !self.barrier().has_moved()
    }

    pub fn release_if_unlinked(&self) {
        if self.restriction.is_none() {
            mapping::release_if_unlinked(&self.mapping().file);
        }
    }
}
