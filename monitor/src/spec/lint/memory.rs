//! State that can grow without bound.

use crate::compiler::letters::{Alphabet, Letter};
use crate::event::{Field, Kind};
use crate::language::logic::{
    Definition, Expr, Form, Formula, Guard, Item, Pattern, Read, SiteId, Var,
};
use crate::language::syntax::Fault;
use crate::language::syntax::ast::{Relation, Unit};

pub(super) fn unbounded(alphabet: &Alphabet<'_>) -> Vec<Fault> {
    let mut search = Search { alphabet, loops: Vec::new(), sites: Vec::new(), faults: Vec::new() };
    search.visit(&alphabet.definition.formula);
    search.faults
}

/// Warns of `per key conn`: each connection adds a key, whose monitor outlives the connection. Process
/// ids get no warning, because they are reused.
pub(super) fn endless_keys(definition: &Definition) -> Option<Fault> {
    let message =
        "state can grow without bound: this keeps every key, even after its connection has closed";
    let help = "that is fine for a short run; otherwise write `per conn`, whose monitors end, or mind --memory-limit";
    let is_conn = definition.key == Some(Expr::Read(Read::Field(Field::Conn)));
    definition.key_span.filter(|_| is_conn).map(|span| Fault::new(span, message, help))
}

struct Search<'a> {
    alphabet: &'a Alphabet<'a>,
    /// The enclosing loops, each with the number of sites that lie outside it.
    loops: Vec<(&'a Formula, usize)>,
    /// The enclosing patterns and fixpoints.
    sites: Vec<SiteId>,
    faults: Vec<Fault>,
}

impl<'a> Search<'a> {
    fn visit(&mut self, formula: &'a Formula) {
        let is_loop = match formula.form {
            Form::Every(_, within, _) | Form::Until { within, .. } => within.is_none(),
            Form::Fixpoint { .. } => true,
            _ => false,
        };
        let fault = if formula.is_past() {
            self.history(formula)
        } else if is_loop && !self.ends_with_its_subject(formula) {
            self.unbounded_loop(formula)
        } else {
            None
        };
        if fault.is_some() || formula.is_past() {
            return self.faults.extend(fault);
        }
        let (loops, sites) = (self.loops.len(), self.sites.len());
        if is_loop {
            self.loops.push((formula, sites));
        }
        if let Form::Fixpoint { site, .. } = formula.form {
            self.sites.push(site);
        }
        self.sites.extend(formula.guard().map(|guard| guard.site));
        formula.operands().into_iter().for_each(|operand| self.visit(operand));
        self.loops.truncate(loops);
        self.sites.truncate(sites);
    }

    /// Whether `formula` waits only until a certain process exits, or a certain connection is closed.
    fn ends_with_its_subject(&self, formula: &Formula) -> bool {
        let Form::Until { hold, goal, .. } = &formula.form else { return false };
        // An exit produces no `close`, so a monitor of several processes would go on waiting.
        let has_one_process = self.alphabet.definition.unit == Unit::Process;
        let is_end = |end: &Formula| {
            picks_one(end, Kind::Exit, Field::Pid)
                || has_one_process && picks_one(end, Kind::Close, Field::Conn)
        };
        is_end(goal) || matches!(&hold.form, Form::Not(end) if is_end(end))
    }

    fn infinite(&self, formula: &Formula) -> impl Iterator<Item = Var> {
        formula
            .free_vars()
            .into_iter()
            .filter(|&var| !self.alphabet.definition.symbols.variable(var).finite)
    }

    fn name(&self, var: Var) -> &str {
        &self.alphabet.definition.symbols.variable(var).name
    }

    fn history(&self, past: &Formula) -> Option<Fault> {
        let name = self.name(self.infinite(past).next()?);
        let message = format!(
            "state can grow without bound: this remembers each distinct value that `${name}` could have"
        );
        let help = "that is fine for a short run; `not END since START` forgets a value at its END";
        past.walk()
            .any(|inner| matches!(inner.form, Form::Once(_) | Form::Since(..)))
            .then(|| Fault::new(past.span, message, help))
    }

    /// Warns if the loop `inner` can wait for an unbounded number of values at once.
    fn unbounded_loop(&self, inner: &Formula) -> Option<Fault> {
        let spawns = |&(outer, outside): &(&Formula, usize)| {
            let var = self.infinite(inner).find(|var| self.sites[outside..].contains(&var.site))?;
            match outer.form {
                // A loop that leads back to its fixpoint replaces the fixpoint, so copies do not pile
                // up.
                Form::Fixpoint { site, .. }
                    if calls(inner, site).next().is_some() && !self.forks(outer, site) =>
                {
                    None
                }
                _ => Some(var),
            }
        };
        let message = match (self.loops.iter().rev().find_map(spawns), &inner.form) {
            (Some(var), _) => format!("state can grow without bound: this may wait for each distinct value of `${}`", self.name(var)),
            (None, &Form::Fixpoint { site, .. }) if self.diverges(inner, site) => {
                "state can grow without bound: one event can continue this with several different arguments".to_owned()
            }
            _ => return None,
        };
        Some(Fault::new(
            inner.span,
            message,
            "that is fine for a short run; otherwise bound the wait with `within`, or mind --memory-limit",
        ))
    }

    /// Whether a fixpoint calls itself with changing arguments, twice for one event.
    fn diverges(&self, fixpoint: &Formula, site: SiteId) -> bool {
        let mut arguments = calls(fixpoint, site);
        let first = arguments.next();
        let varies = |call: &[Expr]| call.iter().any(|argument| !argument.vars().is_empty());
        arguments.any(|call| Some(call) != first && (varies(call) || first.is_some_and(varies)))
            && self.forks(fixpoint, site)
    }

    /// Whether one event can leave two branches of `fixpoint` that both lead back to it.
    fn forks(&self, fixpoint: &Formula, site: SiteId) -> bool {
        fixpoint.walk().filter(|inner| matches!(inner.form, Form::Junction(..))).any(|junction| {
            let mut forks = false;
            self.alphabet.each(junction, |letter| forks |= branches(junction, site, letter) > 1);
            forks
        })
    }
}

/// Whether `formula` is a pattern of this kind, whose only test is that `field` equals something.
fn picks_one(formula: &Formula, kind: Kind, field: Field) -> bool {
    let Form::Here(Guard { pattern: Pattern::Atom(atom), .. }) = &formula.form else {
        return false;
    };
    let [Item::Test(Expr::Relation(Relation::Equal, left, right))] = &atom.items[..] else {
        return false;
    };
    let field = Expr::Read(Read::Field(field));
    atom.kind == Some(kind.into()) && (**left == field || **right == field)
}

fn calls(formula: &Formula, wanted: SiteId) -> impl Iterator<Item = &[Expr]> {
    formula.walk().filter_map(move |inner| match &inner.form {
        Form::Recur(site, arguments) if *site == wanted => Some(&arguments[..]),
        _ => None,
    })
}

/// How many branches of `formula` that lead back to the fixpoint at `site` can survive `letter`.
fn branches(formula: &Formula, site: SiteId, letter: &Letter<'_>) -> usize {
    let inner = formula.operands().into_iter().map(|operand| branches(operand, site, letter));
    match formula.form {
        Form::Junction(..) => inner.sum(),
        Form::If(..) => inner.max().unwrap_or(0),
        _ if formula.guard().is_some_and(|guard| letter.matches(guard) == Some(false)) => 0,
        _ => usize::from(calls(formula, site).next().is_some()),
    }
}
