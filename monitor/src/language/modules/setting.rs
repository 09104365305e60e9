//! A value from outside the texts, for a `let` or a parameter.

use std::cell::Cell;

use crate::language::syntax::ast::{Expr, Term};
use crate::language::syntax::{Source, Sources, Span, parse_expr};

/// A `--set` value. A shell removes quotes, so the value is kept in each way that it can be read.
pub(crate) struct Setting {
    pub(super) name: String,
    pub(super) span: Span,
    literal: Option<Expr>,
    string: Expr,
    /// The value split at its commas, as a list of strings. `integers` has the same items as numbers.
    strings: Expr,
    integers: Expr,
    is_used: Cell<bool>,
}

impl Setting {
    pub(super) fn new(name: &str, value: &str, sources: &mut Sources) -> Self {
        let text = Source::new(&format!("--set {name}"), value);
        let span = Span { source: sources.add(text.clone()), start: 0, end: text.text().len() };
        let string = |text: &str| Expr { term: Term::Str(text.into()), span };
        // A value with a comment or a space around it does not count as a literal.
        let is_whole = |expr: &Expr| expr.span == span && is_literal(expr);
        let items = value.split(',').map(str::trim).filter(|item| !item.is_empty());
        let integer = |item: &str| {
            item.parse().map_or_else(|_| string(item), |int| Expr { term: Term::Int(int), span })
        };
        Self {
            name: name.to_owned(),
            span,
            literal: parse_expr(text.text(), span.source).ok().filter(is_whole),
            string: string(value),
            strings: Expr { term: Term::List(items.clone().map(string).collect()), span },
            integers: Expr { term: Term::List(items.map(integer).collect()), span },
            is_used: Cell::new(false),
        }
    }

    /// The reading that has the type of `default`, which it replaces.
    pub(crate) fn value(&self, default: Option<&Expr>) -> &Expr {
        self.is_used.set(true);
        match (default.map(|default| &default.term), &self.literal) {
            (
                Some(Term::Str(_)),
                Some(literal @ Expr { term: Term::Str(_) | Term::Call(..), .. }),
            )
            | (Some(Term::List(_)), Some(literal @ Expr { term: Term::List(_), .. })) => literal,
            (Some(Term::List(items)), _)
                if matches!(items[..], [Expr { term: Term::Int(_), .. }, ..]) =>
            {
                &self.integers
            }
            (Some(Term::List(_)), _) => &self.strings,
            (Some(Term::Str(_)), _) | (_, None) => &self.string,
            (_, Some(literal)) => literal,
        }
    }

    pub(crate) fn strings(&self) -> &[Expr] {
        match (&self.literal, &self.strings.term) {
            (None, Term::List(items)) => items,
            _ => self.literal.as_slice(),
        }
    }

    pub(super) fn is_used(&self) -> bool {
        self.is_used.get()
    }
}

fn is_literal(expr: &Expr) -> bool {
    match &expr.term {
        Term::Bool(_) | Term::Int(_) | Term::Duration(_) | Term::Str(_) => true,
        Term::Negate(inner) => matches!(inner.term, Term::Int(_)),
        Term::List(items) => items.iter().all(is_literal),
        Term::Call(name, arguments) => {
            matches!(&*name.text, "env" | "file")
                && matches!(arguments[..], [Expr { term: Term::Str(_), .. }])
        }
        _ => false,
    }
}
