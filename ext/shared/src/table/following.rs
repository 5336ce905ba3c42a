//! Keeping a table attached to the file at its path, and saying when that changes or fails.

use std::cell::Ref;
use std::sync::Arc;
use std::time::Duration;

use super::SharedTable;
use crate::attachment::{Admission, Attachment};
use crate::file::OpenError;
use crate::file::os::coarse_uptime;
use crate::opener::{CHECK_EVERY, Opener, Standing};

const MAX_NOTICES: usize = 16;

impl SharedTable {
    /// Does now what the next call would begin with.
    pub fn look_at_path(&self) {
        self.attached();
    }

    /// For work that never pauses.
    #[inline(always)]
    pub(super) fn attached(&self) -> Ref<'_, Option<Arc<Attachment>>> {
        let attachment = self.attachment.borrow();
        let is_checked = coarse_uptime() < self.checked_until.get();
        if is_checked
            && attachment.as_deref().is_some_and(|it| it.is_own() && !it.barrier().has_moved())
        {
            return attachment;
        }
        drop(attachment);
        self.follow();
        self.attachment.borrow()
    }

    #[inline(always)]
    pub(super) fn kept(&self) -> Option<Arc<Attachment>> {
        self.attached().clone()
    }

    /// For work that takes no lock and loads no value.
    #[inline(always)]
    pub(super) fn reachable(&self) -> Option<Arc<Attachment>> {
        self.kept().or_else(|| self.restricted.borrow().clone())
    }

    #[cold]
    fn follow(&self) {
        let (now, old) = (coarse_uptime(), self.attachment.take().or(self.restricted.take()));
        let (old, left) = match old {
            Some(old) if !old.is_at(&self.path) => (None, Some(old)),
            old => (old, None),
        };
        if let Some(old) = old.clone().filter(|old| old.is_current()) {
            self.checked_until.set(now + CHECK_EVERY);
            return self.hold(old);
        }
        // The old file's space may be needed for the new one.
        let has_left =
            left.inspect(|left| left.release_if_unlinked()).is_some_and(|left| left.is_own());
        let (had_failed, old_size) = (self.failure.borrow().is_some(), self.size());
        let admission = Admission::Member { named_size: self.named_size };
        let rejoined = old.as_ref().and_then(|old| old.rejoin(admission, self.hooks));
        let outcome = match rejoined
            .filter(|new| new.is_at(&self.path) && new.settle_at(&self.path).is_ok())
        {
            Some(new) => Ok(new),
            None => self.attach(Standing::Follower),
        };
        self.take_up(outcome, old);
        match self.size() {
            _ if self.failure.borrow().is_some() => {}
            size if has_left || size != old_size => {
                self.notify(&format!(
                    "has a new file, of {size} bytes. This process now uses the new one"
                ));
            }
            _ if had_failed => self.notify("is in use again"),
            _ => {}
        }
    }

    pub(super) fn attach(&self, standing: Standing) -> Result<Attachment, OpenError> {
        let opener = self.opener(standing);
        let outcome = opener.attach();
        opener.news.take().iter().for_each(|news| self.notify(news));
        outcome
    }

    /// Moves the entries to a new file, which the next call follows them to, as every member's does.
    #[cold]
    pub(super) fn rescue(&self, stuck: &Attachment) {
        let seed = stuck.description.seed;
        let (mut opener, mut failure) = (self.opener(Standing::Rescuer(seed)), None);
        let (lent, failed) = (&mut opener, &mut failure);
        self.aside(move || *failed = lent.attach().err());
        opener.news.take().iter().for_each(|news| self.notify(news));
        let is_news =
            |_: &_| stuck.is_at(&self.path) && self.unrescued.replace(Some(seed)) != Some(seed);
        if let Some(error) = failure.filter(is_news) {
            self.notify(&format!(
                "is held up by a stopped process, and its entries cannot be moved, since a new file {error}. \
                 Writes wait until that process resumes or ends"
            ));
        }
    }

    fn opener(&self, standing: Standing) -> Opener<'_> {
        let (size, named_size, hooks) = (self.size.get(), self.named_size, self.hooks);
        Opener { path: &self.path, named_size, size, standing, hooks, news: Default::default() }
    }

    /// A process that cannot join can still remove entries through the mapping that it `inherited`.
    pub(super) fn take_up(
        &self,
        outcome: Result<Attachment, OpenError>,
        inherited: Option<Arc<Attachment>>,
    ) {
        let reason = match outcome {
            Ok(new) => {
                let restriction = new.restriction.clone();
                self.size.set(new.description.size);
                self.hold(Arc::new(new));
                restriction
            }
            Err(error) => {
                self.restricted.replace(inherited);
                Some(error.to_string())
            }
        };
        self.checked_until.set(Duration::ZERO);
        let deletes = if self.restricted.borrow().is_some() {
            "but its deletes reach"
        } else {
            "and its deletes do not reach"
        };
        let failure = reason
            .map(|reason| format!("{reason}. This process caches nothing, {deletes} the others"));
        if failure != self.failure.replace(failure.clone()) {
            failure.inspect(|failure| self.notify(failure));
        }
    }

    fn hold(&self, attachment: Arc<Attachment>) {
        let place =
            if attachment.restriction.is_some() { &self.restricted } else { &self.attachment };
        place.replace(Some(attachment));
    }

    fn notify(&self, predicate: &str) {
        let mut notices = self.notices.borrow_mut();
        if notices.len() < MAX_NOTICES {
            notices.push(format!("The shared cache {} {predicate}.", self.path.display()));
        }
        (self.hooks.on_notice)();
    }
}
