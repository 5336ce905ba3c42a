//! What a value is being built from. Its entry gets the tags of all that was read or made meanwhile.

use foldhash::HashMap;

use crate::Lease;

#[derive(Default)]
pub struct Dependencies {
    /// Most values are built from no tagged entry, and making a map would slow their misses.
    tags: Option<HashMap<Box<[u8]>, Lease>>,
    flaw: Option<Flaw>,
}

/// Why a value must not be stored.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Flaw {
    /// It was built from a stale value, and would pass for fresh.
    Stale,
    TooManyTags,
}

impl Dependencies {
    /// Each hit looks up every tag of its entry.
    pub const MAX_TAGS: usize = 1000;

    /// A tag that is met with two versions was invalidated in between, so it gets one that never holds.
    pub fn add<'a>(&mut self, tags: impl Iterator<Item = (&'a [u8], Lease)>) {
        if self.flaw.is_some() {
            return;
        }
        let all = self.tags.get_or_insert_default();
        for (tag, version) in tags {
            match all.get_mut(tag) {
                Some(earlier) if *earlier != version => *earlier = Lease::NONE,
                Some(_) => {}
                None => _ = all.insert(tag.into(), version),
            }
        }
        if all.len() > Self::MAX_TAGS {
            self.spoil(Flaw::TooManyTags);
        }
    }

    pub fn spoil(&mut self, flaw: Flaw) {
        *self = Self { tags: None, flaw: self.flaw.or(Some(flaw)) };
    }

    pub fn flaw(&self) -> Option<Flaw> {
        self.flaw
    }

    pub fn has(&self, tag: &[u8]) -> bool {
        self.tags.as_ref().is_some_and(|tags| tags.contains_key(tag))
    }

    pub fn tags(&self) -> impl Iterator<Item = (&[u8], Lease)> {
        self.tags.iter().flatten().map(|(tag, version)| (&**tag, *version))
    }
}
