//! What can be said of an event without any obligation: whether it is seen, and whether it can matter.

use super::frames::Frames;
use super::scope::BindingScope;
use super::{Input, plain};
use crate::compiler::program::{AtomCode, Guard, Matcher, Program, Test, Visibility};
use crate::language::eval::Truth;
use crate::language::syntax::ast::Connective;

/// Whether the event passes the property's `on`.
#[inline]
pub(crate) fn is_visible(program: &Program, input: &Input<'_>) -> Truth {
    match program.visibility[input.kind.0] {
        Visibility::All => Truth::True,
        Visibility::None => Truth::False,
        Visibility::Some => passes_filters(program, input),
    }
}

/// Whether an event matches one of the patterns after `on`.
#[inline]
pub(crate) fn passes_filters(program: &Program, input: &Input<'_>) -> Truth {
    Truth::join(Connective::Or, program.filters.iter().map(|filter| matches(filter, input)))
}

/// Whether the event can change an obligation in some state.
pub(crate) fn wakes_any(program: &Program, input: &Input<'_>) -> bool {
    let frames = Frames::default();
    let mut ask = |guard: &Guard, atom: &AtomCode| {
        let mut scope = BindingScope::new(&input.context, &frames, None);
        scope.open(guard.matcher.site, guard.matcher.locals);
        (!atom.admits(input.kind) || scope.run(&atom.shared) == Truth::False).then_some(false)
    };
    let mut woken = program.states.iter().filter(|state| state.wakes[input.kind.0]);
    woken.any(|state| !program.is_idle(state.node, &mut ask))
}

/// Whether an event matches a pattern that has no variables.
#[inline]
pub(crate) fn matches(pattern: &Matcher, input: &Input<'_>) -> Truth {
    match &pattern.test {
        Test::Atom(atom) if !atom.admits(input.kind) => Truth::False,
        test => matches_fields(test, input),
    }
}

fn matches_fields(test: &Test, input: &Input<'_>) -> Truth {
    if let Test::Atom(atom) = test
        && let Some(matches) = plain::run(&atom.code, input.context.event, &|_| None)
    {
        return matches.into();
    }
    BindingScope::new(&input.context, &Frames::default(), None).matches(test, input.kind)
}
