//! A property with its names resolved and its types checked.
//!
//! The compiler, the reference evaluator and the lints all start from this form.

mod aggregate;
mod choices;
mod expr;
mod formula;
mod network;
mod regex;
mod under;

pub(crate) use aggregate::{Aggregate, Measure};
pub(crate) use choices::Choices;
pub(crate) use expr::{Expr, Function, Layer, Read};
pub(crate) use formula::{Atom, Form, Formula, Guard, Item, Pattern};
pub(crate) use network::Network;
pub(crate) use regex::{Regex, Search};
pub(crate) use under::Under;

use crate::event::{Event, Kind, NoticeKind, Symbol, Type};
use crate::language::syntax::ast::{Logic, Recall, Unit};
use crate::language::syntax::{Fault, Sources, Span};
use crate::protocol::MessageKind;

/// A checked property, with its definitions and parameters expanded.
#[derive(Debug)]
pub(crate) struct Definition {
    pub(crate) sources: Sources,
    pub(crate) name: String,
    pub(crate) description: Option<String>,
    /// The description, with the value of each parameter in place of its name.
    pub(crate) claim: Option<String>,
    pub(crate) is_block: bool,
    /// Whether the property's own text is the library's.
    pub(crate) is_from_library: bool,
    /// Where its `use` is, if it has one.
    pub(crate) usage: Option<Span>,
    /// The library module, if the property came from a `use` of that whole module.
    pub(crate) module: Option<String>,
    pub(crate) with: Option<Expr>,
    pub(crate) unit: Unit,
    pub(crate) key: Option<Expr>,
    pub(crate) key_span: Option<Span>,
    /// The pattern after `per thread from`, which selects the threads that get a monitor.
    pub(crate) entry: Option<Pattern>,
    /// For a scope, its synchronising actions.
    pub(crate) sync: Option<(Pattern, Recall)>,
    /// The patterns after `on`, or empty for the default. With references there is one pattern for what
    /// the property itself sees, and then one for each reference.
    pub(crate) on: Vec<Pattern>,
    pub(crate) logic: Logic,
    pub(crate) formula: Formula,
    pub(crate) symbols: Symbols,
    /// The tokens of the property and of each definition and value that it uses, to compare properties.
    pub(crate) wording: String,
}

impl Definition {
    /// Whether the property's unit has no events of `kind`, as a connection has no `fork`.
    pub(crate) fn unit_lacks(&self, kind: KindId) -> bool {
        self.unit == Unit::Conn && kind.built_in().is_some_and(|kind| !kind.has_conn())
    }

    /// Whether the property receives `verdict` or `census` events from other properties.
    pub(crate) fn reads_verdicts(&self) -> bool {
        self.symbols.notices.iter().any(|kind| kind.is_published())
    }

    /// Whether the property has aggregates over the monitors whose verdicts it reads.
    pub(crate) fn counts(&self) -> bool {
        !self.symbols.aggregates.is_empty() && self.sync.is_none()
    }

    /// The patterns after `from` and `sync`, which mark where threads and regions begin.
    pub(crate) fn markers(&self) -> impl Iterator<Item = &Pattern> {
        self.entry.iter().chain(self.sync.iter().map(|(pattern, _)| pattern))
    }

    /// The atoms of its formula, and those after `on`.
    pub(crate) fn atoms(&self) -> impl Iterator<Item = &Atom> {
        let guards = self.formula.walk().filter_map(Formula::guard);
        guards.map(|guard| &guard.pattern).chain(&self.on).flat_map(Pattern::atoms)
    }
}

/// What the names in a property resolve to.
#[derive(Debug, Default)]
pub(crate) struct Symbols {
    /// The variables of each site.
    pub(crate) sites: Vec<Vec<Variable>>,
    /// Each place where a variable is read.
    pub(crate) uses: Vec<(Span, Var)>,
    /// The declared kinds that the property names, other than those that hide a built-in one.
    pub(crate) own_kinds: Vec<Symbol>,
    /// The built-in kinds that a declaration hides, unless the property names them.
    pub(crate) hidden: Vec<KindId>,
    /// The first place that names a declared kind.
    pub(crate) declared_use: Option<Span>,
    /// The kinds of message that the property names. They are also in `own_kinds`.
    pub(crate) messages: Vec<MessageKind>,
    /// The kinds of notice, such as `verdict`, that the property sees. They are also in `own_kinds`.
    pub(crate) notices: Vec<NoticeKind>,
    pub(crate) aggregates: Vec<Aggregate>,
    /// The properties after `@`, at any depth.
    pub(crate) references: Vec<String>,
    /// What `stream contains` looks for.
    pub(crate) needles: Vec<Expr>,
    /// What `contains` looks for, where that came from `env` or `file`. No report may show it.
    pub(crate) secrets: Vec<Vec<u8>>,
    /// The likely mistakes in literals, each with its code.
    pub(crate) warnings: Vec<(&'static str, Fault)>,
}

impl Symbols {
    pub(crate) fn variables(&self, site: SiteId) -> &[Variable] {
        &self.sites[site.0 as usize]
    }

    pub(crate) fn variable(&self, var: Var) -> &Variable {
        &self.variables(var.site)[var.index as usize]
    }

    pub(crate) fn kinds(&self) -> impl Iterator<Item = KindId> + use<> {
        (0..Kind::ALL.len() + self.own_kinds.len()).map(KindId)
    }

    /// The kind of `event`, unless the property does not know it.
    #[inline]
    pub(crate) fn kind_of(&self, event: &Event) -> Option<KindId> {
        match event.kind() {
            Some(kind) if kind.is_original() => Some(kind.into()),
            Some(kind) => {
                let own = self.own_kinds.iter().position(|name| &**name == kind.name());
                Some(own.map_or(kind.into(), KindId::own))
            }
            None => event.own_kind_in(&self.own_kinds).map(KindId::own),
        }
    }

    pub(crate) fn notice(&self, kind: NoticeKind) -> Option<KindId> {
        let position = || self.own_kinds.iter().position(|name| &**name == kind.name());
        self.notices.contains(&kind).then(position).flatten().map(KindId::own)
    }

    pub(crate) fn notice_kinds(&self) -> impl Iterator<Item = KindId> {
        self.notices.iter().filter_map(|&kind| self.notice(kind))
    }

    /// Whether events of `kind` are read from the bytes of connections.
    pub(crate) fn is_message(&self, kind: KindId) -> bool {
        self.messages.iter().any(|message| message.name() == self.kind_name(kind))
    }

    pub(crate) fn kind_name(&self, kind: KindId) -> &str {
        kind.built_in()
            .map_or_else(|| &*self.own_kinds[kind.0 - Kind::ALL.len()], |kind| kind.name())
    }
}

/// A kind, numbered within one property: the built-in names first, then its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct KindId(pub(crate) usize);

impl KindId {
    pub(crate) fn own(index: usize) -> Self {
        Self(Kind::ALL.len() + index)
    }

    pub(crate) fn built_in(self) -> Option<Kind> {
        Kind::ALL.get(self.0).copied()
    }
}

impl From<Kind> for KindId {
    #[inline]
    fn from(kind: Kind) -> Self {
        Self(kind as usize)
    }
}

/// A place that can bind variables: a pattern or a fixpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SiteId(pub(crate) u32);

/// A variable. Binding a name again makes another one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Var {
    pub(crate) site: SiteId,
    pub(crate) index: u32,
}

#[derive(Clone, Debug)]
pub(crate) struct Variable {
    pub(crate) name: String,
    pub(crate) ty: Type,
    pub(crate) span: Span,
    /// False for a variable that is bound under `not` or `or`, and so does not leave its pattern.
    pub(crate) exported: bool,
    /// Whether it can take only a few values, as `via` and Booleans do.
    pub(crate) finite: bool,
    /// Whether the variable cannot hold any part of a payload, and so needs no redaction.
    pub(crate) is_harmless: bool,
    pub(crate) shadows: Option<Var>,
}
