//! Runs a pattern's instructions against an event, for one obligation.

use smallvec::SmallVec;

use super::frames::{Env, Frames};
use super::{hash, plain};
use crate::compiler::program::{Instruction, Operand, Test};
use crate::event::Value;
use crate::language::eval::{Context, Truth, capture, relate};
use crate::language::logic::{KindId, SiteId, Var};

/// How many values a pattern can bind without an allocation.
const INLINE: usize = 4;

pub(super) type Values<'a> = SmallVec<[Value<'a>; INLINE]>;

/// The event and the variables that a pattern's instructions can read.
pub(super) struct BindingScope<'a> {
    context: &'a Context<'a>,
    frames: &'a Frames,
    env: Env,
    /// The pattern being matched, and what it has bound so far.
    site: Option<SiteId>,
    pub(super) locals: Values<'a>,
}

impl<'a> BindingScope<'a> {
    #[inline]
    pub(super) fn new(context: &'a Context<'a>, frames: &'a Frames, env: Env) -> Self {
        Self { context, frames, env, site: None, locals: Values::new() }
    }

    /// Makes room for the `count` variables of the pattern at `site`.
    #[inline]
    pub(super) fn open(&mut self, site: SiteId, count: usize) {
        if count > 0 {
            self.site = Some(site);
            self.locals = match count {
                ..=INLINE => Values::from_buf_and_len([Value::None; INLINE], count),
                _ => Values::from_elem(Value::None, count),
            };
        }
    }

    #[inline]
    pub(super) fn value(&self, operand: &'a Operand) -> Value<'a> {
        match operand {
            Operand::Read(read) => self.context.read(read),
            Operand::Const(value) => value.get(),
            Operand::Var(var) => self.var(*var),
            Operand::Computed(expr) => self.context.eval(expr, &|var| self.var(var)),
        }
    }

    #[inline]
    fn var(&self, var: Var) -> Value<'a> {
        if self.site == Some(var.site) {
            self.locals[var.index as usize]
        } else {
            self.frames.value(self.env, var)
        }
    }

    /// Hashes the key `id` with the values of `parts`. The error is the first value that is absent
    /// or unknown.
    #[inline]
    pub(super) fn key(&self, id: u32, parts: &'a [Operand]) -> Result<u32, Value<'a>> {
        let mut key = id;
        for part in parts {
            let known = match *part {
                Operand::Var(var) if self.site == Some(var.site) => None,
                Operand::Var(var) => self.frames.plain_hash(self.env, var),
                _ => plain::operand(part, self.context.event, &|_| None).map(hash::of_plain),
            };
            key = hash::mix_nearby(key, known.map_or_else(|| self.hash(part), Ok)?);
        }
        Ok(key)
    }

    #[inline(never)]
    fn hash(&self, part: &'a Operand) -> Result<u32, Value<'a>> {
        match self.value(part) {
            value if matches!(value, Value::None) || value.missing().is_some() => Err(value),
            value => Ok(hash::of_value(value)),
        }
    }

    #[inline]
    pub(super) fn matches(&mut self, test: &'a Test, kind: KindId) -> Truth {
        match test {
            Test::Atom(atom) if atom.admits(kind) => self.run(&atom.code),
            Test::Atom(_) => Truth::False,
            _ => self.matches_compound(test, kind),
        }
    }

    fn matches_compound(&mut self, test: &'a Test, kind: KindId) -> Truth {
        match test {
            Test::Not(inner) => !self.matches(inner, kind),
            Test::Junction(connective, all) => {
                Truth::join(*connective, all.iter().map(|test| self.matches(test, kind)))
            }
            Test::Atom(_) => self.matches(test, kind),
        }
    }

    /// Goes on after an unknown result, since a later instruction may still fail.
    pub(super) fn run(&mut self, code: &'a [Instruction]) -> Truth {
        let mut truth = Truth::True;
        for instruction in code {
            let Self { context, frames, env, site, .. } = *self;
            let var = |var: Var| if site == Some(var.site) { None } else { frames.plain(env, var) };
            if let Instruction::Bind(index, operand) = instruction
                && let Some(value) = plain::operand(operand, context.event, &var)
            {
                self.locals[*index] = value.into();
                continue;
            }
            let quick = plain::execute(instruction, context.event, &var);
            match quick.map_or_else(|| self.execute(instruction), Truth::from) {
                Truth::False => return Truth::False,
                unknown @ Truth::Unknown(_) if truth == Truth::True => truth = unknown,
                _ => {}
            }
        }
        truth
    }

    fn execute(&mut self, instruction: &'a Instruction) -> Truth {
        match instruction {
            Instruction::Compare(relation, left, right) => {
                Truth::of(relate(*relation, self.value(left), self.value(right)))
            }
            Instruction::Test(test) => Truth::of(self.value(test)),
            Instruction::Bind(index, value) => {
                self.locals[*index] = self.value(value);
                Truth::of_binding(self.locals[*index])
            }
            Instruction::Capture { subject, regex, groups } => {
                capture(regex, self.value(subject), groups, |index, value| {
                    self.locals[index as usize] = value
                })
            }
        }
    }
}
