//! Decides which obligations the events in a gap can change, from what is known of those events.

use super::frames::{Env, Frames};
use super::scope::BindingScope;
use crate::compiler::program::{
    Answer, AtomCode, Guard, Instruction, Matcher, NodeId, Operand, Program, Test,
};
use crate::event::Field;
use crate::language::eval::{Context, Truth};
use crate::language::logic::{Expr, KindId, Read, SiteId};

/// Any number of events that may have occurred without being seen.
#[derive(Clone, Copy)]
pub(crate) struct Unseen<'a> {
    pub(crate) kinds: &'a [KindId],
    /// Holds the sample event that `likeness` refers to.
    pub(crate) context: Context<'a>,
    pub(crate) likeness: SharedFields,
}

/// Which fields the unseen events share with the sample event.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SharedFields {
    Nothing,
    /// `conn`, and `accepted` unless that is unknown.
    Conn,
    /// `via`, and that the descriptor is no accepted socket.
    Via,
    /// Every field of the sample's kind, of which some can be unknown.
    Fields,
}

impl Unseen<'_> {
    /// Whether the unseen events can pass `on`.
    pub(crate) fn may_be_visible(&self, program: &Program) -> bool {
        let frames = Frames::default();
        let may_match =
            |filter: &Matcher, kind| self.test(&filter.test, filter.site, kind, &frames);
        self.likeness == SharedFields::Nothing
            || program.filters.is_empty()
            || program.has_views
            || self
                .kinds
                .iter()
                .any(|&kind| program.filters.iter().any(|filter| may_match(filter, kind)))
    }

    /// Whether the unseen events can change the obligation that waits at `node` with the variables
    /// of `env`.
    pub(super) fn may_change(
        &self,
        program: &Program,
        node: NodeId,
        frames: &Frames,
        env: Env,
    ) -> bool {
        self.likeness == SharedFields::Nothing
            || self.kinds.iter().any(|&kind| {
                let mut ask = |guard: &Guard, atom: &AtomCode| {
                    self.answer(atom, guard.matcher.site, kind, frames, env)
                };
                !program.is_idle(node, &mut ask)
            })
    }

    /// Whether a pattern without variables can match.
    fn test(&self, test: &Test, site: SiteId, kind: KindId, frames: &Frames) -> bool {
        match test {
            Test::Atom(atom) => self.answer(atom, site, kind, frames, None) != Some(false),
            Test::Junction(_, all) => all.iter().any(|test| self.test(test, site, kind, frames)),
            Test::Not(_) => true,
        }
    }

    /// Whether `atom` matches every unseen event of `kind`, or none, if that is known. `site`
    /// identifies the variables that the atom itself binds, which have no values here.
    fn answer(
        &self,
        atom: &AtomCode,
        site: SiteId,
        kind: KindId,
        frames: &Frames,
        env: Env,
    ) -> Answer {
        let is_known = |operand: &Operand| match operand {
            Operand::Const(_) => true,
            Operand::Read(read) => self.shares(read),
            Operand::Var(var) => var.site != site,
            Operand::Computed(expr) => !expr.any(&mut |part| match part {
                Expr::Read(read) => !self.shares(read),
                Expr::Var(var) => var.site == site,
                part => matches!(part, Expr::StreamContains(..)),
            }),
        };
        let fails = |instruction: &Instruction| {
            let is_decidable = match instruction {
                Instruction::Compare(_, left, right) => is_known(left) && is_known(right),
                Instruction::Test(operand) => is_known(operand),
                Instruction::Bind(..) | Instruction::Capture { .. } => false,
            };
            let code = std::slice::from_ref(instruction);
            is_decidable && BindingScope::new(&self.context, frames, env).run(code) == Truth::False
        };
        if !atom.admits(kind) || atom.code.iter().any(fails) {
            return Some(false);
        }
        atom.code.is_empty().then_some(true)
    }

    fn shares(&self, read: &Read) -> bool {
        match (self.likeness, read) {
            (SharedFields::Conn, _) => {
                matches!(read, Read::Field(Field::Conn) | Read::Flag(Field::Accepted))
            }
            (SharedFields::Via, _) => {
                matches!(read, Read::Field(Field::Via) | Read::Flag(Field::Accepted))
            }
            (SharedFields::Fields, Read::Field(field)) => !Field::STAMP.contains(field),
            (SharedFields::Fields, _) => {
                matches!(read, Read::Flag(_) | Read::Own(_) | Read::OwnFlag(_))
            }
            (SharedFields::Nothing, _) => false,
        }
    }
}
