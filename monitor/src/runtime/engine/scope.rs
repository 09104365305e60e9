//! Runs a pattern's instructions against an event, for one obligation.

use smallvec::SmallVec;

use super::frames::{Env, Frames};
use super::hash;
use crate::compiler::program::{Instruction, Operand, Test};
use crate::event::{Event, Field, Plain, Value};
use crate::language::eval::{Context, Truth, capture, relate, relate_plain};
use crate::language::logic::{KindId, Read, SiteId, Var};

pub(super) type Values<'a> = SmallVec<[Value<'a>; 4]>;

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
            self.locals.clear();
            self.locals.resize(count, Value::None);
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

    /// The result of `code`, if it is only comparisons of plain values that need no [`BindingScope`].
    #[inline]
    pub(super) fn run_plain(
        code: &[Instruction],
        event: &Event,
        frames: &Frames,
        env: Env,
    ) -> Option<bool> {
        for instruction in code {
            let Instruction::Compare(relation, left, right) = instruction else { return None };
            if !relate_plain(
                *relation,
                plain(left, event, frames, env)?,
                plain(right, event, frames, env)?,
            )? {
                return Some(false);
            }
        }
        Some(true)
    }

    /// Hashes the key `id` with the values of `parts`. The error is the first value that is absent
    /// or unknown.
    #[inline]
    pub(super) fn key(&self, id: u32, parts: &'a [Operand]) -> Result<u32, Value<'a>> {
        parts.iter().try_fold(id, |key, part| match self.value(part) {
            value if matches!(value, Value::None) || value.missing().is_some() => Err(value),
            value => Ok(hash::mix_nearby(key, hash::of_value(value))),
        })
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
    #[inline]
    pub(super) fn run(&mut self, code: &'a [Instruction]) -> Truth {
        let mut truth = Truth::True;
        for instruction in code {
            match self.execute(instruction) {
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

#[expect(clippy::inline_always, reason = "its result must stay in registers to be worth having")]
#[inline(always)]
fn plain<'a>(
    operand: &'a Operand,
    event: &'a Event,
    frames: &'a Frames,
    env: Env,
) -> Option<Plain<'a>> {
    match operand {
        Operand::Read(Read::Data) => event.plain_data(),
        Operand::Read(Read::Field(field)) => event.plain(*field),
        Operand::Read(Read::Len) => event.plain(Field::Len),
        Operand::Const(value) => value.plain(),
        Operand::Var(var) => frames.plain(env, *var),
        Operand::Read(_) | Operand::Computed(_) => None,
    }
}
