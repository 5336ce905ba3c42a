//! Moving the entries to a new file: for another size, from format 1, or away from a stopped member.

use std::fs;
use std::io::ErrorKind;
use std::sync::atomic::AtomicU64;

use fast_cache_engine::Table;

use super::{Attempt, Opener, Standing};
use crate::attachment::Attachment;
use crate::file::descriptor::Descriptor;
use crate::file::header::Description;
use crate::file::mapping::{self, Mapping};
use crate::file::membership::{has_other_members, is_size_stood_by};
use crate::file::{Identity, OpenError, creation, refused};
use crate::format1::Format1;
use crate::moving::{Source, carry};

impl Opener<'_> {
    pub(super) fn would_move(&self, descriptor: &Descriptor, old: &Description) -> bool {
        let is_resized = self.size_after(old) != old.size && !self.is_resized_back(descriptor, old);
        is_resized || self.standing == Standing::Rescuer(old.seed)
    }

    /// `is_locked` says that no other member can be moving it.
    pub(super) fn join_or_move(
        &self,
        descriptor: Descriptor,
        old: Description,
        is_locked: bool,
    ) -> Attempt {
        let (size, would_move) = (self.size_after(&old), self.would_move(&descriptor, &old));
        if !(is_locked && would_move) {
            self.tell_of_staying(
                &old,
                match would_move {
                    true => "another process is moving it",
                    false => "a running process has just resized it from that size",
                },
            );
            return self.join(self.path, descriptor, old);
        }
        match self.check_room_to_move(&descriptor, &old) {
            Err(OpenError::NoRoom { .. }) if !has_other_members(&descriptor) => {
                let reason = format!(
                    "there was no room to move its entries from {} bytes to {size}",
                    old.size
                );
                return self.replace(descriptor, Some(reason));
            }
            checked => checked?,
        }
        let Some(from) = self.join(self.path, descriptor, old)? else { return Ok(None) };
        let may_commit =
            || from.is_at(self.path) && !self.is_resized_back(&from.member().descriptor, &old);
        let Some(to) = self.move_out_of(&from.region, &old, may_commit)? else {
            self.tell_of_staying(&old, "its entries could not be moved while others were using it");
            return Ok(Some(from));
        };
        from.release_if_unlinked();
        Ok(Some(to))
    }

    /// It never joins the old file, so any member of that is of an earlier release.
    pub(super) fn import(
        &self,
        descriptor: Descriptor,
        old: Description,
        is_locked: bool,
    ) -> Attempt {
        if !is_locked {
            return refused(
                "is in format 1, and the process that began to upgrade it has been stopped",
            );
        }
        self.check_room_to_move(&descriptor, &old)?;
        let file = descriptor.file()?;
        let (identity, words) =
            (Identity::of(&file.metadata()?), Mapping::of(self.path, old.size)?);
        let may_commit = || identity.is_at(self.path) && !has_other_members(&descriptor);
        let to = self.move_out_of(&Format1::new(&words, old.seed), &old, may_commit)?;
        mapping::release_if_unlinked(file);
        Ok(to)
    }

    fn size_after(&self, old: &Description) -> u64 {
        self.named_size.filter(|_| self.standing == Standing::Leader).unwrap_or(old.size)
    }

    fn is_resized_back(&self, descriptor: &Descriptor, old: &Description) -> bool {
        let size = self.size_after(old);
        size != old.size && size == old.previous_size && is_size_stood_by(descriptor)
    }

    fn check_room_to_move(
        &self,
        descriptor: &Descriptor,
        old: &Description,
    ) -> Result<(), OpenError> {
        // A mover that was killed leaves this.
        _ = fs::remove_file(creation::successor(self.path, old.seed));
        creation::check_room(descriptor.file()?, self.size_after(old), 0)
    }

    /// `None` if the entries stay where they were.
    fn move_out_of(
        &self,
        from: &dyn Source<AtomicU64>,
        old: &Description,
        may_commit: impl Fn() -> bool,
    ) -> Attempt {
        let (successor, size) = (creation::successor(self.path, old.seed), self.size_after(old));
        let new =
            Description::new(size, if size == old.size { old.previous_size } else { old.size });
        let fill = || -> Result<Option<(usize, Attachment)>, OpenError> {
            let descriptor = creation::create(&successor)?;
            new.apply_to(descriptor.file()?)?;
            let to = self.join(&successor, descriptor, new)?;
            Ok(to.and_then(|to| carry(from, &to.region, may_commit).zip(Some(to))))
        };
        let moved = fill();
        let Ok(Some((entries, to))) = moved else {
            _ = fs::remove_file(&successor);
            return moved.map(|_| None);
        };
        match fs::rename(&successor, self.path) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error.into()),
            _ => {}
        }
        let change = match self.standing {
            Standing::Rescuer(_) => "moved, because a stopped process had its lock".into(),
            _ if size == old.size => format!("upgraded to format {}", new.version),
            _ => format!("resized from {} bytes to {size}", old.size),
        };
        let kept = to.region.stats().entries;
        self.tell(format!("was {change}, and keeps {kept} of its {entries} entries"));
        Ok(Some(to))
    }

    fn tell_of_staying(&self, old: &Description, because: &str) {
        let (size, asked) = (old.size, self.size_after(old));
        if size != asked {
            self.tell(format!(
                "stays at {size} bytes, not {asked}, because {because}. The next process to start will try again"
            ));
        }
    }
}
