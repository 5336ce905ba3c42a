//! Everything but plain data. Classes are found by name, each once for a value.

use std::ops::Range;

use fast_cache_formats::tokens::{Protocol, Token};
use magnus::encoding::{EncodingCapable, RbEncoding};
use magnus::value::{LazyId, ReprValue};
use magnus::{Integer, Module, RArray, RClass, RString, RStruct, TryConvert, Value};

use super::Decoder;
use crate::ruby::{self, Basis, Variable};

#[derive(Clone)]
pub struct Shape {
    protocol: Protocol,
    /// Its place among the kept objects.
    class: usize,
    /// For an Object, the places of its variables' names. A Struct has this many members.
    fields: Range<usize>,
    is_data: bool,
}

impl<const FREEZE: bool> Decoder<'_, FREEZE> {
    #[inline(never)]
    pub(super) fn uncommon(&mut self, offset: Option<usize>, token: Token) -> Option<Value> {
        let made = match token {
            Token::Instance { protocol, shape } => return self.instance(offset, protocol, shape),
            Token::Variables(count) => return self.with_variables(count),
            Token::Default => return self.with_default(),
            Token::Encoded => return self.encoded(),
            Token::Set(length) => return self.set(offset, length, false),
            Token::IdentitySet(length) => return self.set(offset, length, true),
            Token::IdentityHash(length) => return self.identity_hash(offset, length),
            Token::Time { seconds, nanoseconds, offset } => {
                Ok(self.time(seconds, nanoseconds, offset)?)
            }
            Token::BigInteger { is_negative, magnitude } => {
                ruby::big_integer(self.vm, is_negative, magnitude)
            }
            Token::Rational => ruby::rational(
                Integer::from_value(self.part()?)?,
                Integer::from_value(self.part()?)?,
            ),
            Token::Range { excludes_end } => {
                self.vm.range_new(self.part()?, self.part()?, excludes_end).map(ReprValue::as_value)
            }
            _ => return None,
        };
        let value = self.or_fail(made)?;
        self.remember(offset, value)
    }

    fn instance(
        &mut self,
        offset: Option<usize>,
        protocol: Protocol,
        number: Option<usize>,
    ) -> Option<Value> {
        static MARSHAL_LOAD: LazyId = LazyId::new("marshal_load");
        static LOAD: LazyId = LazyId::new("_load");
        let shape = match number {
            Some(number) => {
                self.shapes.get(number).filter(|shape| shape.protocol == protocol)?.clone()
            }
            None => self.new_shape(protocol)?,
        };
        let module = ruby::element(self.kept?, shape.class);
        if protocol == Protocol::Module {
            return self.remember(offset, module);
        }
        let class = RClass::from_value(module)?;
        match protocol {
            Protocol::Subclass => {
                return self.wrapped().filter(|&value| ruby::change_class(value, class));
            }
            Protocol::Dump => {
                // `Encoding._load` only gives the name back, and Marshal does the rest.
                let loaded = match self.text()? {
                    name if ruby::same(class, self.vm.class_encoding()) => {
                        ruby::find_encoding(name)
                    }
                    text => class.funcall(*LOAD, (text,)),
                };
                let value = self.or_fail(loaded)?;
                return self.remember(offset, value);
            }
            _ => {}
        }
        let value = self.or_fail(ruby::allocate(class))?;
        self.remember(offset, value)?;
        match protocol {
            Protocol::Object if ruby::basis(value) == Basis::Object => {
                for place in shape.fields {
                    let member = self.value()?;
                    self.variables[place].set(value, member).then_some(())?;
                }
            }
            Protocol::Struct => {
                self.fill_record(RStruct::from_value(value)?, &shape, offset.is_some())?
            }
            Protocol::MarshalDump => {
                let loaded = value.funcall::<_, _, Value>(*MARSHAL_LOAD, (self.part()?,));
                self.or_fail(loaded)?;
            }
            _ => return None,
        }
        Some(value)
    }

    #[inline(never)]
    fn new_shape(&mut self, protocol: Protocol) -> Option<Shape> {
        let found = ruby::find_module(self.text()?);
        let module = self.or_fail(found)?;
        let Token::Array(count) = self.reader.read()? else { return None };
        self.claim(count)?;
        let reserved = self.variables.try_reserve(count).and_then(|()| self.shapes.try_reserve(1));
        self.or_fail(reserved.map_err(ruby::no_memory))?;
        let mut shape =
            Shape { protocol, class: self.keep(module), fields: 0..count, is_data: false };
        match protocol {
            Protocol::Object => {
                shape.fields = self.variables.len()..self.variables.len() + count;
                for _ in 0..count {
                    let name = self.symbol().and_then(Variable::from_symbol)?;
                    self.variables.push(name);
                }
            }
            Protocol::Struct => {
                let class = RClass::from_value(module)?;
                let members: RArray = self.or_fail(ruby::member_names(class))?;
                let is_same = ruby::length(members) == count
                    && ruby::elements(members)
                        .all(|member| self.symbol().is_some_and(|name| ruby::same(name, member)));
                is_same.then_some(())?;
                shape.is_data = !class.is_inherited(self.vm.class_struct());
            }
            _ => (count == 0).then_some(())?,
        }
        self.shapes.push(shape.clone());
        Some(shape)
    }

    fn symbol(&mut self) -> Option<Value> {
        let name = match self.reader.read()? {
            Token::Name(number) => *self.names[..self.name_count].get(number)?,
            Token::Text { kind, encoding, bytes } => self.name(kind, bytes, encoding)?,
            _ => return None,
        };
        ruby::is_symbol(name).then_some(name)
    }

    /// As with Marshal, a cycle meets the Struct with none of its members set.
    fn fill_record(&mut self, record: RStruct, shape: &Shape, is_linked: bool) -> Option<()> {
        let members = if is_linked {
            RArray::from_value(self.array(None, shape.fields.len())?)
        } else {
            None
        };
        for index in shape.fields.clone() {
            let member = members
                .map_or_else(|| self.value(), |members| Some(ruby::element(members, index)))?;
            ruby::set_member(record, index, member).then_some(())?;
        }
        if shape.is_data {
            record.freeze();
        }
        Some(())
    }

    fn with_variables(&mut self, count: usize) -> Option<Value> {
        let value = self.wrapped()?;
        for _ in 0..count {
            self.symbol().and_then(Variable::from_symbol)?.set(value, self.part()?).then_some(())?;
        }
        Some(value)
    }

    fn with_default(&mut self) -> Option<Value> {
        static SET_DEFAULT: LazyId = LazyId::new("default=");
        let offset = self.reader.link_target();
        let hash = match self.reader.read()? {
            Token::Hash(length) => self.hash(offset, length)?,
            Token::IdentityHash(length) => self.identity_hash(offset, length)?,
            _ => return None,
        };
        let set = hash.funcall::<_, _, Value>(*SET_DEFAULT, (self.part()?,));
        self.or_fail(set).map(|_| hash)
    }

    fn identity_hash(&mut self, offset: Option<usize>, length: usize) -> Option<Value> {
        static COMPARE_BY_IDENTITY: LazyId = LazyId::new("compare_by_identity");
        self.claim(2 * length)?;
        let hash = self.vm.hash_new();
        self.or_fail(hash.funcall::<_, _, Value>(*COMPARE_BY_IDENTITY, ()))?;
        self.remember(offset, hash.as_value())?;
        for _ in 0..length {
            let inserted = hash.aset(self.part()?, self.part()?);
            self.or_fail(inserted)?;
        }
        Some(hash.as_value())
    }

    fn encoded(&mut self) -> Option<Value> {
        let Token::Text { bytes: name, .. } = self.reader.read()? else { return None };
        let encoding = ruby::find_encoding(ruby::utf8(self.vm, name));
        let encoding = self.or_fail(encoding.and_then(RbEncoding::try_convert))?;
        let offset = self.reader.link_target();
        let Token::Text { bytes, .. } = self.reader.read()? else { return None };
        let string: RString = self.vm.str_from_slice(bytes);
        self.or_fail(string.enc_associate(encoding))?;
        self.remember(offset, string.as_value())
    }

    fn set(&mut self, offset: Option<usize>, length: usize, by_identity: bool) -> Option<Value> {
        static MERGE: LazyId = LazyId::new("merge");
        let set = self.or_fail(self.codec.objects.new_set(by_identity))?;
        self.remember(offset, set)?;
        let merged = set.funcall(*MERGE, (self.array(None, length)?,));
        self.or_fail(merged)
    }

    /// Only Marshal can give a Time at a fixed offset a zone's name, and adding to it keeps that.
    fn time(&mut self, seconds: i64, nanoseconds: u32, offset: Option<i32>) -> Option<Value> {
        const BILLION: i64 = 1_000_000_000;
        let (zone, fraction) = (self.part()?, self.part()?);
        let time = match offset.filter(|_| !zone.is_nil()) {
            None => ruby::time(self.vm, seconds, nanoseconds, offset),
            Some(offset) => {
                let epoch = self.epoch_in(offset, RString::from_value(zone)?)?;
                match seconds
                    .checked_mul(BILLION)
                    .and_then(|whole| whole.checked_add(nanoseconds.into()))
                {
                    Some(total) => later(epoch, ruby::billionths(self.vm, total)),
                    None => later(epoch, ruby::integer(self.vm, seconds)).and_then(|time| {
                        later(time, ruby::billionths(self.vm, nanoseconds.into()))
                    }),
                }
            }
        };
        let is_rational = ruby::basis(fraction) == Basis::Rational;
        let time = if is_rational { time.and_then(|time| later(time, fraction)) } else { time };
        self.or_fail(time).filter(|_| is_rational || fraction.is_nil())
    }

    fn epoch_in(&mut self, offset: i32, zone: RString) -> Option<Value> {
        match self.zone {
            Some((last_offset, last_zone, epoch))
                if last_offset == offset && ruby::same(last_zone, zone) =>
            {
                Some(epoch)
            }
            _ => {
                let epoch = self.or_fail(self.codec.objects.epoch_in(offset, zone))?;
                self.zone = Some((offset, zone.as_value(), epoch));
                Some(epoch)
            }
        }
    }
}

/// Active Support puts a slower `+` in front of Ruby's own.
fn later(time: Value, seconds: Value) -> Result<Value, magnus::Error> {
    static OWN_PLUS: LazyId = LazyId::new("plus_without_duration");
    static PLUS: LazyId = LazyId::new("+");
    let vm = &ruby::vm_of(time);
    let own = ruby::id(vm, &OWN_PLUS);
    time.funcall(if ruby::has_method(time, own) { own } else { ruby::id(vm, &PLUS) }, (seconds,))
}
