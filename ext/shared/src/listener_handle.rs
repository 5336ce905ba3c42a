//! What a remote's listener needs of the file, from a thread of its own. Nothing here waits or takes a
//! lock.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use fast_cache_engine::{Role, Table as _, Total, TrackingState};

use crate::attachment::Attachment;
use crate::memory::lock::Member;

/// It stays with one file. The next file's tracking state is blank, so no copy that is moved there is
/// served.
pub struct ListenerHandle {
    pub(crate) attachment: Arc<Attachment>,
    pub(crate) path: PathBuf,
}

impl ListenerHandle {
    /// Ask before any other use, since touching a file that has been cut short is fatal.
    pub fn is_current(&self) -> bool {
        self.attachment.is_at(&self.path)
    }

    pub fn tracking(&self) -> TrackingState<'_> {
        self.attachment.tracking()
    }

    pub fn spare_total(&self, place: usize) -> &AtomicU64 {
        self.attachment.spare_total(place)
    }

    pub fn member(&self) -> u64 {
        self.attachment.member().id()
    }

    pub fn is_alive(&self, member: u64) -> bool {
        self.attachment.member().is_alive(member)
    }

    pub fn invalidate(&self, key: &[u8]) {
        let region = &self.attachment.region;
        if region.remove(key, &f64::NEG_INFINITY) == Some(Role::Copy) {
            region.add(Total::Invalidations, 1);
        }
    }

    pub fn invalidate_all(&self) {
        let region = &self.attachment.region;
        let entries = region.stats().entries;
        region.clear_under(&[]);
        region.add(Total::Invalidations, entries as u64);
    }
}
