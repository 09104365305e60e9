//! Patterns, and the variables that they bind.

use super::expr::regex;
use super::fields::Place;
use super::functions::candidates;
use super::{Checked, Checker};
use crate::event::{Kind, NoticeKind, Type};
use crate::language::logic::{Atom, Expr, Item, KindId, Pattern, SiteId};
use crate::language::syntax::ast::{self, Connective, Name, Term};
use crate::language::syntax::{Fault, Span, closest};
use crate::protocol::MessageKind;

impl<'a> Checker<'a> {
    /// Checks a pattern after `on`, `from` or `sync`, which cannot bind variables.
    pub(super) fn filter(&mut self, pattern: &ast::Pattern) -> Checked<Pattern> {
        let site = self.new_site();
        let mut pattern = self.scoped(|checker| checker.pattern(pattern, site))?;
        // A filter that misses an event of a guarded file would hide it from the formula.
        self.find_guards(&mut pattern, true);
        match self.symbols.variables(site).first() {
            None => Ok(pattern),
            Some(bound) => Err(Fault::new(
                bound.span,
                "only a formula can bind a variable",
                "bind it in the formula instead",
            )),
        }
    }

    /// Checks `pattern`, and leaves the variables that it exports in scope.
    pub(super) fn pattern(&mut self, pattern: &ast::Pattern, site: SiteId) -> Checked<Pattern> {
        Ok(match pattern {
            ast::Pattern::Atom(atom) => self.atom(atom, site)?,
            ast::Pattern::Not(inner) => Pattern::Not(self.confined(inner, site)?.into()),
            ast::Pattern::Junction(connective, operands) => {
                let check =
                    if *connective == Connective::And { Self::pattern } else { Self::confined };
                let operands = operands.iter().map(|operand| check(self, operand, site));
                Pattern::Junction(*connective, operands.collect::<Checked<_>>()?)
            }
        })
    }

    /// Checks a pattern under `not` or `or`, whose variables do not leave that operator.
    fn confined(&mut self, pattern: &ast::Pattern, site: SiteId) -> Checked<Pattern> {
        self.confine(site, |checker| checker.pattern(pattern, site))
    }

    fn confine<T>(
        &mut self,
        site: SiteId,
        check: impl FnOnce(&mut Self) -> Checked<T>,
    ) -> Checked<T> {
        let earlier = self.symbols.variables(site).len();
        let checked = self.scoped(check)?;
        for variable in &mut self.symbols.sites[site.0 as usize][earlier..] {
            variable.exported = false;
        }
        Ok(checked)
    }

    pub(super) fn atom(&mut self, atom: &ast::Atom, site: SiteId) -> Checked<Pattern> {
        self.atom_with_place(atom, site).map(|(pattern, _)| pattern)
    }

    /// Checks `atom`, expanding a named pattern. Also returns the place for checking further items.
    fn atom_with_place(&mut self, atom: &ast::Atom, site: SiteId) -> Checked<(Pattern, Place<'a>)> {
        let Some((definition, body)) = self.named_pattern(atom)? else {
            let (kind, mut place) = self.kind(&atom.name)?;
            if let Place::BuiltIn(kind @ (Kind::Call | Kind::Return)) = place {
                place = Place::Probed(kind, candidates(atom, self.functions));
            }
            let items = self.items(&atom.items, site, place)?;
            return Ok((Pattern::Atom(Atom { kind, items, span: atom.span }), place));
        };
        let (arguments, more) =
            atom.items.split_at(definition.parameters.len().min(atom.items.len()));
        let (pattern, place) = self.expand(definition, atom, arguments, |checker| {
            checker.confine(site, |checker| match body {
                ast::Pattern::Atom(inner) => checker.atom_with_place(inner, site),
                _ => Ok((checker.pattern(body, site)?, Place::Any)),
            })
        })?;
        let (items, span) = (self.items(more, site, place)?, atom.span);
        let pattern = match pattern {
            Pattern::Atom(Atom { kind, items: first, .. }) => {
                Pattern::Atom(Atom { kind, items: [first, items].concat(), span })
            }
            _ if items.is_empty() => pattern,
            _ => {
                let more = Pattern::Atom(Atom { kind: None, items, span });
                Pattern::Junction(Connective::And, vec![pattern, more])
            }
        };
        Ok((pattern, place))
    }

    fn items(
        &mut self,
        written: &[ast::Item],
        site: SiteId,
        place: Place<'_>,
    ) -> Checked<Vec<Item>> {
        let mut items = Vec::new();
        for item in written {
            match item {
                ast::Item::Test(test) => self.tests(test, site, place, &mut items)?,
                ast::Item::Bind(name, value) => {
                    let value = self.expr(value, place)?;
                    items.push(Item::Bind(
                        self.bind(site, name, value.ty, Some(&value.expr)),
                        value.expr,
                    ));
                }
            }
        }
        Ok(items)
    }

    /// Adds an item for each conjunct of `test`, so that each can be indexed or bind its groups.
    fn tests(
        &mut self,
        test: &ast::Expr,
        site: SiteId,
        place: Place<'_>,
        items: &mut Vec<Item>,
    ) -> Checked<()> {
        match &test.term {
            Term::Junction(Connective::And, conjuncts) => {
                return conjuncts
                    .iter()
                    .try_for_each(|conjunct| self.tests(conjunct, site, place, items));
            }
            Term::Matches(subject, text) => {
                let subject = self.operand(subject, place, &[Type::Str, Type::List])?;
                let regex = regex(text)?;
                let bind = |(group, name): (usize, &str)| {
                    let start = text
                        .text
                        .find(&format!("<{name}>"))
                        .map(|at| text.span.start + at + "/<".len());
                    let span = start.map_or(text.span, |start| Span {
                        start,
                        end: start + name.len(),
                        ..text.span
                    });
                    (group, self.bind(site, &Name { text: name.to_owned(), span }, Type::Str, None))
                };
                let groups: Vec<_> = regex.names().map(bind).collect();
                items.push(if groups.is_empty() {
                    Item::Test(Expr::Matches(subject.into(), regex))
                } else {
                    Item::Capture { subject, regex, groups }
                });
            }
            _ => items.push(Item::Test(self.test(test, place)?)),
        }
        Ok(())
    }

    fn kind(&mut self, name: &Name) -> Checked<(Option<KindId>, Place<'a>)> {
        let built_in = Kind::named(&name.text);
        let is_later = built_in.is_some_and(|kind| !kind.is_original());
        let declared = self.declared.iter().find(|kind| kind.name == name.text);
        let declared = declared.filter(|_| !(is_later && self.modules.is_library(name.span)));
        if let (None, Some(notice)) = (declared, NoticeKind::named(&name.text)) {
            return Ok((Some(self.notice(notice)), Place::Declared(notice.schema())));
        }
        let message = MessageKind::named(&name.text).filter(|_| declared.is_none());
        let Some(declared) = declared.or(message.map(MessageKind::schema)) else {
            return match built_in {
                Some(kind) => Ok((Some(kind.into()), Place::BuiltIn(kind))),
                None if name.text == "any" => Ok((None, Place::Any)),
                None => Err(self.unknown_kind(name)),
            };
        };
        let kind =
            built_in.filter(|_| !is_later).map_or_else(|| self.own_kind(&name.text), KindId::from);
        let symbols = &mut self.symbols;
        symbols.hidden.retain(|&hidden| hidden != kind);
        match message {
            Some(message) if symbols.messages.contains(&message) => {}
            Some(message) => symbols.messages.push(message),
            None => _ = symbols.declared_use.get_or_insert(name.span),
        }
        Ok((Some(kind), Place::Declared(declared)))
    }

    fn own_kind(&mut self, name: &str) -> KindId {
        let kinds = &mut self.symbols.own_kinds;
        KindId::own(kinds.iter().position(|own| &**own == name).unwrap_or_else(|| {
            kinds.push(name.into());
            kinds.len() - 1
        }))
    }

    /// Records that the property sees events of `kind`, and returns the kind's id.
    pub(super) fn notice(&mut self, kind: NoticeKind) -> KindId {
        if !self.symbols.notices.contains(&kind) {
            self.symbols.notices.push(kind);
        }
        self.own_kind(kind.name())
    }

    fn unknown_kind(&self, name: &Name) -> Fault {
        let text = name.text.as_str();
        let built_in = Kind::ALL.iter().map(|kind| kind.name());
        let built_in: Vec<_> = built_in.chain(MessageKind::all().map(MessageKind::name)).collect();
        let declared = self.declared.iter().map(|kind| kind.name.as_str());
        let kinds: Vec<_> = declared.chain(built_in).chain(["any"]).collect();
        let others = self.recursions.iter().map(|recursion| recursion.name.as_str());
        let notices = NoticeKind::ALL.iter().map(|kind| kind.name());
        let others = others.chain(self.modules.names()).chain(notices);
        let words: Vec<_> =
            kinds.iter().copied().chain(others).chain(["always", "never", "eventually"]).collect();
        let meant = match text {
            "true" => Some("tt"),
            "false" => Some("ff"),
            _ => Kind::ALL
                .iter()
                .find(|kind| kind.row().aliases.contains(&text))
                .map(|kind| kind.name())
                .or_else(|| closest(text, &words)),
        };
        let is_variable = text.starts_with(|first: char| first.is_ascii_uppercase());
        let help = match meant {
            Some(meant) => format!("did you mean `{meant}`?"),
            None if self.instances.iter().any(|instance| instance.name == text) => {
                format!("a property is referred to as `@{text}`")
            }
            None if text.contains('.') => {
                "`onlooker list` shows the library; a property of it is checked with `use NAME`"
                    .to_owned()
            }
            None if is_variable => {
                format!("introduce it with `max {text}. ...` or `min {text}. ...`")
            }
            None => format!(
                "the kinds are {}; declare your own with `event {text}(FIELD: TYPE, ...)`",
                kinds.join(", ")
            ),
        };
        let what = if is_variable { "kind or recursion variable" } else { "kind" };
        Fault::new(name.span, format!("unknown {what} `{text}`"), help)
    }
}
