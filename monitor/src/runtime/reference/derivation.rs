//! Formats the interpreter's steps as a derivation.

use std::fmt::{self, Write};

use serde::Serialize;

use super::rules::Proof;
use super::term::{Env, Term};
use super::{Interpreter, Label};
use crate::event::{Escaped, Seconds};
use crate::language::eval::Truth;
use crate::language::logic::{Definition, Formula, Var};
use crate::language::syntax::Span;
use crate::language::syntax::ast::Connective;

/// A term longer than this many bytes is cut short.
const TERM_LIMIT: usize = 400;
/// Premises deeper than this are left out.
const DEPTH_LIMIT: usize = 12;

#[derive(Clone, Debug)]
pub(crate) struct Derivation {
    pub(crate) steps: Vec<Rewrite>,
    /// What was left out, and why.
    pub(crate) note: Option<String>,
}

/// One step of a derivation as text, with its premises.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Rewrite {
    /// The step's number. A premise has a dotted number, such as `2.1`.
    number: String,
    rule: &'static str,
    from: String,
    label: String,
    to: String,
    premises: Vec<Rewrite>,
}

impl Interpreter<'_> {
    pub(super) fn derivation(&self) -> Derivation {
        let numbered = (self.dropped + 1..).zip(&self.steps);
        let steps = numbered
            .map(|(number, (label, proof))| {
                self.write(proof, number.to_string(), &self.label(*label))
            })
            .collect();
        let note = if self.gave_up {
            Some(
                "the derivation stops here: without merging, the monitor grows too large to follow"
                    .to_owned(),
            )
        } else {
            (self.dropped > 0).then(|| format!("the first {} steps are left out", self.dropped))
        };
        Derivation { steps, note }
    }

    fn label(&self, label: Label) -> String {
        match label {
            Label::Tau => "τ".to_owned(),
            Label::Event(position) => format!("{:.60}", self.rules.trace[position].event),
            Label::Clock(now) => format!("time {}", Seconds(now)),
            Label::End => "end".to_owned(),
        }
    }

    fn write(&self, proof: &Proof<'_>, step: String, label: &str) -> Rewrite {
        let term = |term| {
            let mut text = String::new();
            write_term(&mut text, term, self.rules.definition, true);
            if text.len() > TERM_LIMIT {
                text.replace_range(text.floor_char_boundary(TERM_LIMIT).., "...");
            }
            text
        };
        let shown = (1..).zip(&proof.premises).filter(|_| step.matches('.').count() < DEPTH_LIMIT);
        let premises = shown
            .map(|(number, premise)| self.write(premise, format!("{step}.{number}"), label))
            .collect();
        Rewrite {
            number: step,
            rule: proof.rule,
            from: term(&proof.from),
            label: label.to_owned(),
            to: term(&proof.to),
            premises,
        }
    }
}

fn write_term(out: &mut String, term: &Term<'_>, definition: &Definition, outermost: bool) {
    match term {
        _ if out.len() > TERM_LIMIT => {}
        Term::Verdict(Truth::True) => out.push_str("yes"),
        Term::Verdict(Truth::False) => out.push_str("no"),
        Term::Verdict(Truth::Unknown(_)) => out.push_str("unknown"),
        Term::Not(inner) => {
            out.push('¬');
            write_term(out, inner, definition, false);
        }
        Term::Parallel(connective, left, right) => {
            out.push_str(if outermost { "" } else { "(" });
            write_term(out, left, definition, false);
            out.push_str(if *connective == Connective::And { " ⊗ " } else { " ⊕ " });
            write_term(out, right, definition, false);
            out.push_str(if outermost { "" } else { ")" });
        }
        Term::Prefix { formula, env, .. } => {
            out.push('⟦');
            write_formula(out, formula, env, definition);
            out.push('⟧');
        }
    }
}

/// The formula's own text on one line, with values in place of the variables bound outside it.
fn write_formula(out: &mut String, formula: &Formula, env: &Env, definition: &Definition) {
    let (text, free) = (definition.sources.of(formula.span).text(), formula.free_vars());
    let inside = |(span, var): &&(Span, Var)| formula.span.contains(*span) && free.contains(var);
    let mut uses: Vec<_> = definition.symbols.uses.iter().filter(inside).collect();
    uses.sort_by_key(|(span, _)| span.start);
    uses.dedup_by_key(|(span, _)| span.start);
    let (mut substituted, mut at) = (String::new(), formula.span.start);
    for (span, value) in uses.into_iter().filter_map(|(span, var)| Some((span, env.get(*var)?))) {
        _ = write!(substituted, "{}{value:.40}", &text[at..span.start]);
        at = span.end;
    }
    substituted.push_str(&text[at..formula.span.end]);
    let lines: Vec<_> = substituted
        .lines()
        .map(|line| without_comment(line).trim())
        .filter(|line| !line.is_empty())
        .collect();
    for c in lines.join(" ").chars() {
        if c.is_control() {
            _ = write!(out, "{}", Escaped(c.encode_utf8(&mut [0; 4]).as_bytes()));
        } else {
            out.push(c);
        }
    }
}

fn without_comment(line: &str) -> &str {
    let (mut quote, mut escaped, mut last) = (None, false, ' ');
    for (at, c) in line.char_indices() {
        match (quote, c) {
            (None, '#') => return &line[..at],
            (None, '"') => quote = Some(c),
            (None, '/') if last == '~' => quote = Some(c),
            (Some(open), _) if c == open && !escaped => quote = None,
            _ => {}
        }
        escaped = c == '\\' && !escaped;
        last = if c == ' ' { last } else { c };
    }
    line
}

impl fmt::Display for Derivation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("  derivation:")?;
        self.steps.iter().try_for_each(|step| step.write(f, 4))?;
        self.note.iter().try_for_each(|note| write!(f, "\n    ({note})"))
    }
}

impl Rewrite {
    fn write(&self, f: &mut fmt::Formatter<'_>, indent: usize) -> fmt::Result {
        let Self { number, rule, from, label, to, premises } = self;
        write!(f, "\n{:indent$}{number} {rule}: {from}  --{label}-->  {to}", "")?;
        premises.iter().try_for_each(|premise| premise.write(f, indent + 2))
    }
}
