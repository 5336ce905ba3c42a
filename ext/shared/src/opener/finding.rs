//! What an open file turns out to be.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use super::{Opener, Standing};
use crate::file::descriptor::Descriptor;
use crate::file::header::{Description, Header, VERSION};
use crate::file::membership::has_other_members;
use crate::file::trust::{self, Trust};
use crate::file::{OpenError, creation, refused};

const UNSEEN_LOCKS: &str = "was made by a process whose locks this one cannot see, as happens between two gVisor \
    sandboxes. Give each of them its own path";

const OLD_MEMBERS: &str = "is in format 1, and processes of an earlier release are using it. Stop them all \
    and then restart, in place of a phased restart. The entries are kept";

pub enum Finding {
    Usable(Description),
    /// Nobody is using it, and its entries are to be moved.
    Format1(Description),
    /// For this reason, entries may be removed from it but not read or written.
    Restricted(Description, String),
    /// Its entries are in this file, which has yet to take its name.
    Moved(PathBuf),
    Empty,
    /// With the reason, if that is worth a log line.
    Unusable(Option<String>),
    /// It may be something else of the user's, so it is kept.
    Strange,
}

impl Opener<'_> {
    pub(super) fn examine(&self, descriptor: &Descriptor) -> Result<Finding, OpenError> {
        let metadata = descriptor.file()?.metadata()?;
        let header = Header::read(descriptor.file()?, &metadata)?;
        match (trust::of(&metadata)?, header) {
            (Trust::Own, header) => self.examine_own(descriptor, header, &metadata),
            (Trust::Exposed, Header::Unrecognized) => refused(trust::exposure(&metadata)),
            (Trust::Exposed, _) => {
                Ok(Finding::Unusable(Some(format!("it {}", trust::exposure(&metadata)))))
            }
            (Trust::Lesser(owner), header) => {
                let because = format!(
                    "is owned by another user (uid {owner}), so root does not load values from it"
                );
                match header {
                    Header::Valid { description, has_moved: false, .. }
                        if description.version == VERSION =>
                    {
                        Ok(Finding::Restricted(description, because))
                    }
                    Header::Valid { description, has_moved: true, .. } => {
                        Ok(Finding::Moved(creation::successor(self.path, description.seed)))
                    }
                    _ => Err(OpenError::Unavailable(because)),
                }
            }
            (Trust::Roots, _) => refused("is owned by another user (uid 0)"),
        }
    }

    fn examine_own(
        &self,
        descriptor: &Descriptor,
        header: Header,
        metadata: &std::fs::Metadata,
    ) -> Result<Finding, OpenError> {
        let (is_leader, damaged) =
            (self.standing == Standing::Leader, Finding::Unusable(Some("it was damaged".into())));
        Ok(match header {
            _ if metadata.len() == 0 => Finding::Empty,
            Header::Valid { description, has_moved: false, .. }
                if description.version != VERSION && !is_leader =>
            {
                return refused("is now in format 1");
            }
            Header::Valid { is_copy: true, .. } if !has_other_members(descriptor) => {
                Finding::Unusable(Some("it was a copy, as in an image or a backup".into()))
            }
            // Some sandboxes give each container a boot id of its own. And a follower has been running
            // since before the file was made, so for it there has been no reboot.
            Header::Valid { description, is_of_this_boot: false, .. }
                if !has_other_members(descriptor) =>
            {
                if is_leader {
                    Finding::Unusable(None)
                } else {
                    Finding::Restricted(description, UNSEEN_LOCKS.into())
                }
            }
            Header::Valid { description, has_moved: true, .. } => {
                let successor = creation::successor(self.path, description.seed);
                if successor.exists() { Finding::Moved(successor) } else { damaged }
            }
            Header::Valid { description, .. } if description.version == VERSION => {
                Finding::Usable(description)
            }
            Header::Valid { .. } if has_other_members(descriptor) => return refused(OLD_MEMBERS),
            Header::Valid { description, .. } => Finding::Format1(description),
            Header::OtherVersion(version) if is_leader => {
                Finding::Unusable(Some(format!("it was in format {version}")))
            }
            Header::OtherVersion(version) => return refused(format!("is now in format {version}")),
            Header::Blank | Header::Unrecognized if metadata.mode() & 0o777 != 0o600 => {
                return refused("is some other file");
            }
            Header::Unrecognized if metadata.len() != self.size => Finding::Strange,
            Header::Blank | Header::Unrecognized | Header::Damaged => damaged,
        })
    }
}
