//! When a store that is being made moves the entries to a file of its own size and of today's format.

use std::fs;
use std::io::ErrorKind;
use std::sync::atomic::AtomicU64;

use fast_cache_engine::Table;

use super::{Attempt, Opener, Standing};
use crate::attachment::{Attachment, Regions};
use crate::file::descriptor::Descriptor;
use crate::file::header::{Description, Format};
use crate::file::membership::{has_older_members, has_other_members, is_size_stood_by};
use crate::file::{OpenError, creation};
use crate::moving::{Source, carry};

impl Opener<'_> {
    pub(super) fn would_move(&self, descriptor: &Descriptor, old: &Description) -> bool {
        self.standing == Standing::Leader
            && (old.format != Format::Current || self.size_after(old) != old.size)
            && self.obstacle(descriptor, old).is_none()
    }

    /// `is_locked` says that no other member can be moving it.
    pub(super) fn join_or_move(
        &self,
        descriptor: Descriptor,
        old: Description,
        is_locked: bool,
    ) -> Attempt {
        let size = self.size_after(&old);
        if !(is_locked && self.would_move(&descriptor, &old)) {
            if self.standing == Standing::Leader && size != old.size {
                self.tell_of_staying(
                    &old,
                    self.obstacle(&descriptor, &old).unwrap_or("another process is moving it"),
                );
            }
            return self.join(self.path, descriptor, old);
        }
        // A mover that was killed leaves this.
        _ = fs::remove_file(creation::successor(self.path, old.seed));
        match creation::check_room(descriptor.file()?, size, 0) {
            Ok(()) => self
                .join(self.path, descriptor, old)?
                .map_or(Ok(None), |from| self.move_out_of(from)),
            Err(OpenError::NoRoom { .. }) if size == old.size => {
                self.join(self.path, descriptor, old)
            }
            Err(OpenError::NoRoom { .. }) if !has_other_members(&descriptor) => {
                let reason = format!(
                    "there was no room to move its entries from {} bytes to {size}",
                    old.size
                );
                self.replace(descriptor, Some(reason))
            }
            Err(error) => Err(error),
        }
    }

    fn size_after(&self, old: &Description) -> u64 {
        self.named_size.unwrap_or(old.size)
    }

    fn obstacle(&self, descriptor: &Descriptor, old: &Description) -> Option<&'static str> {
        if old.format == Format::First && has_older_members(descriptor) {
            Some("processes of an older release are using it")
        } else if self.named_size == Some(old.previous_size)
            && old.previous_size != old.size
            && is_size_stood_by(descriptor)
        {
            Some("a running process has just resized it from that size")
        } else {
            None
        }
    }

    fn move_out_of(&self, from: Attachment) -> Attempt {
        let old = from.description;
        let (successor, size) = (creation::successor(self.path, old.seed), self.size_after(&old));
        let moved = self.fill(&from, Description::new(Format::Current, size, old.size));
        let Ok(Some((to, entries))) = moved else {
            _ = fs::remove_file(&successor);
            self.tell_of_staying(&old, "its entries could not be moved while others were using it");
            return moved.map(|_| Some(from));
        };
        match fs::rename(&successor, self.path) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error.into()),
            _ => from.release_if_unlinked(),
        }
        let change = match size == old.size {
            true => format!("upgraded to format {}", Format::Current as u64),
            false => format!("resized from {} bytes to {size}", old.size),
        };
        let kept = crate::attachment::on_region!(to.stats()).entries;
        self.tell(format!("was {change}, and keeps {kept} of its {entries} entries"));
        Ok(Some(to))
    }

    /// The successor, once the move is committed, and how many entries the old file had.
    fn fill(
        &self,
        from: &Attachment,
        new: Description,
    ) -> Result<Option<(Attachment, usize)>, OpenError> {
        let successor = creation::successor(self.path, from.description.seed);
        let descriptor = creation::create(&successor)?;
        new.apply_to(descriptor.file()?)?;
        let Some(to) = self.join(&successor, descriptor, new)? else { return Ok(None) };
        let Regions::Current(region) = &to.regions else {
            unreachable!("it was made in the current format")
        };
        let source: &dyn Source<AtomicU64> = match &from.regions {
            Regions::Current(region) => region,
            Regions::First(region) => region,
        };
        let may_commit = || {
            from.is_at(self.path)
                && self.obstacle(&from.member().descriptor, &from.description).is_none()
        };
        Ok(carry(source, region, may_commit).map(|entries| (to, entries)))
    }

    fn tell_of_staying(&self, old: &Description, because: &str) {
        let asked = self.size_after(old);
        let what = match asked == old.size {
            true => format!("in format {}", old.format as u64),
            false => format!("at {} bytes, not {asked}", old.size),
        };
        self.tell(format!(
            "stays {what}, because {because}. The next process to start will try again"
        ));
    }
}
