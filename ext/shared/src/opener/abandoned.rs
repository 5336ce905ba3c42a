//! Removing a file of a remote's copies that nobody uses any more, as after a change of namespace.

use std::fs;
use std::path::Path;

use fast_cache_engine::{Cursor, Role, Table};

use crate::Hooks;
use crate::attachment::{Admission, Attachment};
use crate::file::descriptor::{self, CREATION, Descriptor};
use crate::file::header::{Header, VERSION};
use crate::file::membership::has_other_members;
use crate::file::trust::{self, Trust};

/// It leaves a file that has a member, an entry of its own, or anything doubtful about it. `None` if so.
pub fn remove_if_abandoned(path: &Path, hooks: Hooks) -> Option<()> {
    let descriptor = Descriptor::open(path, &descriptor::options()).ok()?;
    let metadata = descriptor.file().ok()?.metadata().ok()?;
    let is_free = trust::of(&metadata).ok()? == Trust::Own
        && !has_other_members(&descriptor)
        && descriptor.try_lock(CREATION).ok()?;
    let description = match Header::read(descriptor.file().ok()?, &metadata).ok()? {
        Header::Valid { description, has_moved: false, .. }
            if is_free && description.version == VERSION =>
        {
            description
        }
        _ => return None,
    };
    let guest = Admission::Guest { because: String::new() };
    let file = Attachment::open((path, descriptor), description, guest, hooks).ok()??;
    let own_entry = file.region.scan(Cursor::default(), |held| {
        matches!(held.record.role(), Role::Copy | Role::Placeholder)
            || held.record.key().starts_with(b"\xff")
    });
    let is_abandoned =
        own_entry.is_none() && !has_other_members(&file.member().descriptor) && file.is_at(path);
    is_abandoned.then(|| fs::remove_file(path).ok())?
}
