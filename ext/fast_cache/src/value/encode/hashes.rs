//! Only Ruby can tell a Hash's default, or that it compares by identity. Asking would let other threads
//! in, so a walk takes each Hash for plain, asks about them all at its end, and starts again if it must.

use fast_cache_formats::tokens::{TextKind, Token};
use foldhash::HashMap;
use magnus::value::ReprValue;
use magnus::{RArray, RHash, Value};

use super::{Encoder, Halt, Step};
use crate::ruby::{self, Kind};

#[derive(Default)]
pub struct Hashes {
    /// Those not yet asked about.
    unchecked: Option<RArray>,
    /// The traits of those that are not plain, by address.
    odd: HashMap<usize, Traits>,
    /// Whether Ruby has been called, so that each Hash may as well be asked about when it is met.
    asks_at_once: bool,
}

#[derive(Clone, Copy, Default)]
struct Traits {
    /// Its place among the pins.
    default: Option<usize>,
    by_identity: bool,
}

impl Encoder<'_> {
    pub(super) fn hash(&mut self, hash: RHash, depth: usize) -> Step {
        let traits = self.traits_of(hash)?;
        if traits.default.is_some() {
            Token::Default.write(self.out);
            self.starts_here(hash);
        }
        let members = self.list(2 * hash.len(), |list| ruby::list_pairs(hash, list))?;
        if traits.by_identity {
            Token::IdentityHash(members.len() / 2).write(self.out);
            self.values(members, depth)?;
        } else {
            Token::Hash(members.len() / 2).write(self.out);
            for index in members.step_by(2) {
                self.key(self.pins.get(index), depth)?;
                self.value(self.pins.get(index + 1), depth)?;
            }
        }
        traits.default.map_or(Ok(()), |place| self.value(self.pins.get(place), depth))
    }

    #[inline(always)]
    fn key(&mut self, key: Value, depth: usize) -> Step {
        match ruby::kind(key) {
            Kind::String(string)
                if ruby::encoding(string).is_some() && !ruby::has_instance_variables(key) =>
            {
                self.name(TextKind::Key, key, || Some(string))
            }
            _ => self.value(key, depth),
        }
    }

    #[inline(always)]
    fn traits_of(&mut self, hash: RHash) -> Step<Traits> {
        if let Some(&traits) = self.hashes.odd.get(&ruby::address(hash)) {
            return Ok(traits);
        }
        if self.hashes.asks_at_once {
            return self.ask_traits(hash);
        }
        ruby::push(*self.hashes.unchecked.get_or_insert_with(|| ruby::vm_of(hash).ary_new()), hash);
        Ok(Traits::default())
    }

    fn ask_traits(&mut self, hash: RHash) -> Step<Traits> {
        let answer = self.or_fail(self.objects.traits_of(hash))?;
        if answer.is_nil() {
            return Ok(Traits::default());
        }
        let answer = RArray::from_value(answer).ok_or(Halt::NeedsMarshal)?;
        let (default, place) = (ruby::element(answer, 0), self.pins.len());
        self.pins.push(default)?;
        Ok(Traits {
            default: (!default.is_nil()).then_some(place),
            by_identity: ruby::element(answer, 1).to_bool(),
        })
    }

    pub(super) fn check_hashes(&mut self) -> Step {
        let Some(hashes) = self.hashes.unchecked.take() else { return Ok(()) };
        let odd = self.or_fail(self.objects.odd_hashes(hashes))?;
        self.hashes.odd.try_reserve(odd.len())?;
        for hash in ruby::elements(odd).filter_map(RHash::from_value) {
            let traits = self.ask_traits(hash)?;
            self.hashes.odd.insert(ruby::address(hash), traits);
        }
        if odd.is_empty() { Ok(()) } else { Err(Halt::Again) }
    }

    /// Starting again is harmless only until the value's own code has run.
    pub(super) fn give_up_atomicity(&mut self) -> Step {
        self.hashes.asks_at_once = true;
        self.check_hashes()
    }
}
