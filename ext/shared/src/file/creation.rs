//! Making folders and files. A file is never resized or reused, since others may have it mapped: a
//! new one takes its name.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use super::descriptor::{self, CREATION, Descriptor};
use super::header::random;
use super::{OpenError, os, refused, trust};

const SUCCESSOR: &str = "next";

/// Each is private, whatever the umask. One that root makes is left to those who have its parent.
pub fn make_folders(folder: &Path) -> io::Result<()> {
    let Some(parent) = folder.parent().filter(|_| !folder.exists()) else { return Ok(()) };
    make_folders(parent)?;
    match DirBuilder::new().mode(0o700).create(folder) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
        Ok(()) if os::user_id() == trust::ROOT => hand_over(folder, &fs::metadata(parent)?),
        made => made.and_then(|()| fs::set_permissions(folder, Permissions::from_mode(0o700))),
    }
}

/// Through a descriptor, since the parent's owner could put a link in the folder's place.
fn hand_over(folder: &Path, parent: &fs::Metadata) -> io::Result<()> {
    let opened = File::options()
        .read(true)
        .custom_flags(libc::O_DIRECTORY | libc::O_NOFOLLOW)
        .open(folder)?;
    let for_group = if parent.mode() & 0o022 == 0o020 { parent.mode() & 0o2070 } else { 0 };
    opened.set_permissions(Permissions::from_mode(0o700 | for_group))?;
    // Root in a container may be unable to give anything away.
    _ = fchown(&opened, Some(parent.uid()), Some(parent.gid()));
    Ok(())
}

/// An empty file that only this user can use, whatever the umask.
pub fn create(path: &Path) -> Result<Descriptor, OpenError> {
    let new = Descriptor::open(path, descriptor::options().create_new(true))?;
    new.file()?.set_permissions(Permissions::from_mode(0o600))?;
    let metadata = new.file()?.metadata()?;
    if trust::is_exposed(&metadata) {
        _ = fs::remove_file(path);
        return refused(format!("{}, and its file system keeps it so", trust::exposure(&metadata)));
    }
    Ok(new)
}

/// Puts an empty file at the path, locked for its creation.
pub fn replace(path: &Path) -> Result<Descriptor, OpenError> {
    let temporary = beside(path, &format!("{:x}", random()));
    let new = create(&temporary)?;
    let renamed = new.try_lock(CREATION).and_then(|_| fs::rename(&temporary, path));
    renamed.inspect_err(|_| _ = fs::remove_file(&temporary))?;
    Ok(new)
}

/// `released` is what the file's predecessor will give back.
pub fn check_room(near: &File, wanted: u64, released: u64) -> Result<(), OpenError> {
    match os::file_system(near)?.free_bytes.map(|free| free.saturating_add(released)) {
        Some(free) if free < wanted => Err(OpenError::NoRoom { wanted, free }),
        _ => Ok(()),
    }
}

/// Where the entries of the file with this seed are moved to, until that takes its name.
pub fn successor(path: &Path, seed: u64) -> PathBuf {
    beside(path, &format!("{seed:016x}.{SUCCESSOR}"))
}

/// So that no move which began before a new file was made can end by taking its place.
pub fn remove_successors(path: &Path) {
    let siblings = path.parent().and_then(|folder| fs::read_dir(folder).ok()).into_iter().flatten();
    for sibling in siblings.flatten().map(|entry| entry.path()) {
        let seed = Path::new(sibling.file_stem().unwrap_or_default())
            .extension()
            .and_then(|seed| seed.to_str());
        if seed
            .and_then(|seed| u64::from_str_radix(seed, 16).ok())
            .is_some_and(|seed| successor(path, seed) == sibling)
        {
            _ = fs::remove_file(sibling);
        }
    }
}

pub fn beside(path: &Path, extension: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(format!(".{extension}"));
    name.into()
}
