//! Objects of other classes than the plain ones, in the order in which Marshal tries its protocols.

use std::ops::Range;

use fast_cache_formats::tokens::{Encoding, Protocol, TextKind, Token};
use magnus::value::{LazyId, Opaque, ReprValue};
use magnus::{Integer, Module, RArray, RClass, RHash, RRational, RString, RStruct, Value};

use super::{Encoder, Halt, Step, UNFINISHED, text};
use crate::ruby::{self, Basis, Variable};

static MARSHAL_DUMP: LazyId = LazyId::new("marshal_dump");
static DUMP: LazyId = LazyId::new("_dump");

/// Only this many of the latest classes and shapes are searched, which keeps a value of many linear.
const SEARCHED: usize = 64;

/// How the instances of a class are written.
#[derive(Clone, Copy)]
enum Plan {
    /// The class has a `respond_to?` of its own, so each instance must be asked.
    Ask,
    MarshalDump,
    Dump,
    Time,
    Set,
    Parts,
}

struct Shape {
    protocol: Protocol,
    /// The class's address.
    class: usize,
    variables: Box<[Variable]>,
}

#[derive(Default)]
pub struct Classes {
    plans: Vec<(usize, Plan)>,
    shapes: Vec<Shape>,
    has_sets: bool,
    /// The names that `list_variables` last found.
    variables: Vec<Variable>,
}

impl Classes {
    pub fn are_needed(&self) -> bool {
        self.has_sets || !self.shapes.is_empty()
    }
}

impl Encoder<'_> {
    #[inline(never)]
    pub(super) fn instance(&mut self, value: Value, depth: usize) -> Step {
        let class = match ruby::basis(value) {
            Basis::BigInteger => return self.big_integer(value),
            Basis::Rational => return self.rational(value, depth),
            Basis::Module => return self.module(value),
            Basis::Other => return Err(Halt::NeedsMarshal),
            _ => ruby::sole_class(value).ok_or(Halt::NeedsMarshal)?,
        };
        let plan = match self.plan(class, value)? {
            Plan::Ask => self.ask_ruby(|_| asked_plan(value))?,
            plan => plan,
        };
        match (plan, ruby::basis(value)) {
            (Plan::MarshalDump, _) => self.marshal_dump(value, class, depth),
            (Plan::Dump, _) => self.dump(value, class),
            (Plan::Time, _) => self.time(value, depth),
            (Plan::Set, _) => self.set(value, depth),
            (_, Basis::Object) => {
                let variables = self.list_variables(value)?;
                self.start_instance(Protocol::Object, class.as_value())?;
                self.values(variables, depth)
            }
            (_, Basis::Data) => Err(Halt::NeedsMarshal),
            _ => self.built_in(value, Some(class), depth),
        }
    }

    fn plan(&mut self, class: RClass, value: Value) -> Step<Plan> {
        static RESPOND_TO: LazyId = LazyId::new("respond_to?");
        static RESPOND_TO_MISSING: LazyId = LazyId::new("respond_to_missing?");
        let mut latest = self.classes.plans.iter().rev().take(SEARCHED);
        if let Some(&(_, plan)) = latest.find(|(known, _)| *known == ruby::address(class)) {
            return Ok(plan);
        }
        let is_built_in = |name| ruby::is_built_in(class, ruby::id(&ruby::vm_of(class), name));
        let plan = if !is_built_in(&RESPOND_TO) || !is_built_in(&RESPOND_TO_MISSING) {
            Plan::Ask
        } else {
            match self.or_fail(asked_plan(value))? {
                Plan::Dump if ruby::same(class, ruby::vm().class_time()) && is_built_in(&DUMP) => {
                    Plan::Time
                }
                Plan::Parts if ruby::has_bytes(self.name_of(class.as_value())?, b"Set") => {
                    Plan::Set
                }
                plan => plan,
            }
        };
        self.pins.push(class.as_value())?;
        self.classes.plans.try_reserve(1)?;
        self.classes.plans.push((ruby::address(class), plan));
        Ok(plan)
    }

    fn name_of(&mut self, module: Value) -> Step<RString> {
        self.or_fail(ruby::findable_name(module))?.ok_or(Halt::NeedsMarshal)
    }

    /// An Object's shape has the variables that were last listed, and a Struct's has its members.
    fn start_instance(&mut self, protocol: Protocol, class: Value) -> Step {
        let Classes { shapes, variables, .. } = &self.classes;
        let variables = if protocol == Protocol::Object { &variables[..] } else { &[] };
        let is_alike = |shape: &Shape| {
            shape.class == ruby::address(class)
                && shape.protocol == protocol
                && *shape.variables == *variables
        };
        let shape = shapes
            .iter()
            .rev()
            .take(SEARCHED)
            .position(is_alike)
            .map(|back| shapes.len() - 1 - back);
        Token::Instance { protocol, shape }.write(self.out);
        if shape.is_some() {
            return Ok(());
        }
        let shape = Shape { protocol, class: ruby::address(class), variables: variables.into() };
        let name = self.name_of(class)?;
        self.pins.push(name.as_value())?;
        self.name(TextKind::Key, name.as_value(), || Some(name))?;
        let names = match RClass::from_value(class).filter(|_| protocol == Protocol::Struct) {
            Some(class) => self
                .or_fail(ruby::member_names(class))
                .and_then(|names| self.list_elements(names))?,
            None => self.list(shape.variables.len(), |list| {
                list.extend(
                    shape
                        .variables
                        .iter()
                        .map(|variable| Opaque::from(variable.to_symbol(&ruby::vm_of(class)))),
                );
            })?,
        };
        Token::Array(names.len()).write(self.out);
        self.classes.shapes.try_reserve(1)?;
        self.classes.shapes.push(shape);
        self.values(names, 0)
    }

    /// Those that only C code can reach, such as an exception's message, are left to Marshal.
    fn list_variables(&mut self, value: Value) -> Step<Range<usize>> {
        let (mut names, mut are_public) = (std::mem::take(&mut self.classes.variables), true);
        let count = ruby::instance_variable_count(value);
        names.clear();
        names.try_reserve(count)?;
        let listed =
            self.list(count, |list| are_public = Variable::list(value, &mut names, list))?;
        self.classes.variables = names;
        if are_public { Ok(listed) } else { Err(Halt::NeedsMarshal) }
    }

    /// A String, Array, Hash or Struct, with its variables. `class` is `None` for the plain one.
    pub(super) fn built_in(&mut self, value: Value, class: Option<RClass>, depth: usize) -> Step {
        let variables =
            if ruby::has_instance_variables(value) { self.list_variables(value)? } else { 0..0 };
        let names = self.list(variables.len(), |list| {
            let names = self.classes.variables.iter().take(variables.len());
            list.extend(names.map(|name| Opaque::from(name.to_symbol(&ruby::vm_of(value)))));
        })?;
        if !variables.is_empty() {
            Token::Variables(variables.len()).write(self.out);
        }
        if let (Some(record), Some(class)) = (RStruct::from_value(value), class) {
            self.record(record, class, !variables.is_empty(), depth)?;
        } else {
            class.map_or(Ok(()), |class| {
                self.start_instance(Protocol::Subclass, class.as_value())
            })?;
            self.starts_here(value);
            match (RString::from_value(value), RArray::from_value(value), RHash::from_value(value))
            {
                (Some(string), ..) => self.string(string)?,
                (_, Some(array), _) => self.array(array, depth)?,
                (.., Some(hash)) => self.hash(hash, depth)?,
                _ => return Err(Halt::NeedsMarshal),
            }
        }
        names.zip(variables).try_for_each(|(name, member)| {
            self.symbol(self.pins.get(name))?;
            self.value(self.pins.get(member), depth)
        })
    }

    /// A Struct, a Data or a Range, which Ruby builds alike. The last two are frozen once made.
    fn record(
        &mut self,
        record: RStruct,
        class: RClass,
        has_variables: bool,
        depth: usize,
    ) -> Step {
        let vm = ruby::vm_of(record);
        if let Some(range) = magnus::Range::from_value(record.as_value()) {
            if has_variables || !ruby::same(class, vm.class_range()) {
                return Err(Halt::NeedsMarshal);
            }
            let ends = [self.or_fail(range.beg())?, self.or_fail(range.end())?];
            return self.made_of(
                record.as_value(),
                Token::Range { excludes_end: range.excl() },
                &ends,
                depth,
            );
        }
        if has_variables && !class.is_inherited(vm.class_struct()) {
            return Err(Halt::NeedsMarshal);
        }
        let count = ruby::member_count(record);
        let members = self.list(count, |list| {
            list.extend((0..count).map(|at| Opaque::from(ruby::member(record, at))))
        })?;
        self.starts_here(record);
        self.start_instance(Protocol::Struct, class.as_value())?;
        self.values(members, depth)
    }

    /// For an object that exists only once its parts do, so that they cannot refer to it.
    fn made_of(&mut self, value: Value, token: Token, parts: &[Value], depth: usize) -> Step {
        let offset = self.out.len() - self.start;
        let parts =
            self.list(parts.len(), |list| list.extend(parts.iter().copied().map(Opaque::from)))?;
        self.set_offset(value, UNFINISHED);
        token.write(self.out);
        self.values(parts, depth)?;
        self.set_offset(value, offset);
        Ok(())
    }

    fn big_integer(&mut self, value: Value) -> Step {
        let integer = Integer::from_value(value).ok_or(Halt::NeedsMarshal)?;
        let (is_negative, magnitude) = self.or_fail(ruby::big_integer_parts(integer))?;
        Token::BigInteger { is_negative, magnitude: &magnitude }.write(self.out);
        Ok(())
    }

    fn rational(&mut self, value: Value, depth: usize) -> Step {
        let rational = RRational::from_value(value).ok_or(Halt::NeedsMarshal)?;
        self.made_of(
            value,
            Token::Rational,
            &[rational.num().as_value(), rational.den().as_value()],
            depth,
        )
    }

    fn module(&mut self, value: Value) -> Step {
        match self.ask_ruby(|_| asked_plan(value))? {
            Plan::Parts => self.start_instance(Protocol::Module, value),
            _ => Err(Halt::NeedsMarshal),
        }
    }

    fn set(&mut self, value: Value, depth: usize) -> Step {
        let (members, by_identity) =
            self.ask_ruby(|objects| objects.parts_of_set(value))?.ok_or(Halt::NeedsMarshal)?;
        let members = self.list_elements(members)?;
        self.classes.has_sets = true;
        (if by_identity { Token::IdentitySet } else { Token::Set })(members.len()).write(self.out);
        self.values(members, depth)
    }

    fn time(&mut self, value: Value, depth: usize) -> Step {
        let instant = magnus::Time::from_value(value).and_then(|time| time.timespec().ok());
        let instant = instant.ok_or(Halt::NeedsMarshal)?;
        let (seconds, nanoseconds) = (instant.tv_sec, instant.tv_nsec as u32);
        let rest = self.ask_ruby(|objects| {
            objects
                .rest_of_time(value, ruby::time(&ruby::vm_of(value), seconds, nanoseconds, None)?)
        })?;
        let [offset, zone, fraction] = match RArray::from_value(rest) {
            Some(rest) => std::array::from_fn(|index| ruby::element(rest, index)),
            None if rest.is_nil() => [rest; 3],
            None => return Err(Halt::NeedsMarshal),
        };
        let offset = magnus::Fixnum::from_value(offset).map(|offset| offset.to_i64() as i32);
        Token::Time { seconds, nanoseconds, offset }.write(self.out);
        match RString::from_value(zone) {
            Some(zone) => {
                self.pins.push(zone.as_value())?;
                self.name(TextKind::Key, zone.as_value(), || Some(zone))?;
            }
            None => Token::Nil.write(self.out),
        }
        self.new_value(fraction, depth)
    }

    /// Marshal copies the variables of what was dumped onto the copy, which is left to it.
    fn marshal_dump(&mut self, value: Value, class: RClass, depth: usize) -> Step {
        let dumped: Value = self.ask_ruby(|_| value.funcall(*MARSHAL_DUMP, ()))?;
        if ruby::has_instance_variables(dumped) {
            return Err(Halt::NeedsMarshal);
        }
        self.pins.push(dumped)?;
        self.start_instance(Protocol::MarshalDump, class.as_value())?;
        self.value(dumped, depth)
    }

    /// The same goes for any variables here.
    fn dump(&mut self, value: Value, class: RClass) -> Step {
        const NO_DEPTH_LIMIT: i32 = -1;
        let dumped: Value = self.ask_ruby(|_| value.funcall(*DUMP, (NO_DEPTH_LIMIT,)))?;
        if ruby::has_instance_variables(dumped) {
            return Err(Halt::NeedsMarshal);
        }
        let string = RString::from_value(dumped).ok_or(Halt::NeedsMarshal)?;
        // Marshal would give a binary String the object's own variables.
        if ruby::has_instance_variables(value) && ruby::encoding(string) == Some(Encoding::Binary) {
            return Err(Halt::NeedsMarshal);
        }
        self.pins.push(dumped)?;
        self.start_instance(Protocol::Dump, class.as_value())?;
        text(TextKind::String, string, self.out).ok_or(Halt::NeedsMarshal)
    }
}

fn asked_plan(value: Value) -> Result<Plan, magnus::Error> {
    Ok(if value.respond_to(*MARSHAL_DUMP, true)? {
        Plan::MarshalDump
    } else if value.respond_to(*DUMP, true)? {
        Plan::Dump
    } else {
        Plan::Parts
    })
}
