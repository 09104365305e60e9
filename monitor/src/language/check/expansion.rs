//! Parameters and definitions, which are expanded wherever they are used.

use super::expr::{TypedExpr, list};
use super::fields::Place;
use super::{Checked, Checker};
use crate::event::{Duration, Escaped, Kind, NoticeKind, Type};
use crate::language::logic::Expr;
use crate::language::modules::{Instance, Setting};
use crate::language::syntax::ast::{self, Body, Definition, Extent, Item, Parameter, Term};
use crate::language::syntax::{Fault, NESTING_LIMIT, Span};
use crate::protocol::MessageKind;

/// The size limit of a specification after expansion. Each nested definition can double the size.
const WRITTEN_LIMIT: usize = 4 << 20;

/// The checked value of a parameter, which keeps how it was written where that matters.
#[derive(Clone)]
pub(super) enum BoundArgument {
    Value(TypedExpr),
    /// A number with a unit. A bare `200` would be taken for nanoseconds.
    Duration(TypedExpr),
    /// A list literal. After `in`, its items can be of any type.
    List(Vec<TypedExpr>, Span),
    /// A `--set` value with no default to give its type. It is one string, or after `in` the strings
    /// between its commas.
    Either(TypedExpr, Vec<TypedExpr>),
}

impl BoundArgument {
    /// The value as a specification would give it, unless it holds one of the `secrets`.
    fn shown(&self, secrets: &[Vec<u8>]) -> Option<String> {
        /// How many items of a list are shown.
        const ITEMS: usize = 8;
        let one = |own: &TypedExpr| {
            let Expr::Const(value) = &own.expr else { return None };
            let text = own.literal().unwrap_or_default();
            let is_secret =
                secrets.iter().any(|secret| memchr::memmem::find(text, secret).is_some());
            Some(match (self, value.get().as_int()) {
                _ if is_secret => return None,
                (Self::Duration(_), Some(nanoseconds)) => Duration(nanoseconds).to_string(),
                _ => value.get().to_string(),
            })
        };
        match self {
            Self::Value(only) | Self::Duration(only) | Self::Either(only, _) => one(only),
            Self::List(items, _) => {
                let mut shown: Vec<_> = items.iter().take(ITEMS).map(one).collect::<Option<_>>()?;
                shown.extend((items.len() > ITEMS).then(|| "...".to_owned()));
                Some(format!("[{}]", shown.join(", ")))
            }
        }
    }

    pub(super) fn value(self) -> Checked<TypedExpr> {
        match self {
            Self::Value(value) | Self::Duration(value) | Self::Either(value, _) => Ok(value),
            Self::List(items, span) => Ok(TypedExpr { expr: list(&items)?, ty: Type::List, span }),
        }
    }
}

/// The property or definition whose body is being checked.
#[derive(Default)]
pub(super) struct Frame {
    /// Each parameter's name and value, and the length of the value after expansion.
    parameters: Vec<(String, BoundArgument, usize)>,
    /// How many variables and fixpoints lie outside this body, and so are hidden from it.
    pub(super) variables: usize,
    pub(super) recursions: usize,
}

/// Tracks the text, size and depth of a property as its definitions are expanded.
#[derive(Default)]
pub(super) struct Expansion {
    pub(super) wording: String,
    pub(super) written: usize,
    /// The names of the definitions that are being expanded. `depth` is their total nesting depth.
    open: Vec<Span>,
    depth: usize,
}

impl Expansion {
    pub(super) fn after(written: usize) -> Self {
        Self { written, ..Self::default() }
    }

    fn spend(&mut self, size: usize, at: Span) -> Checked<()> {
        self.written += size;
        if self.written <= WRITTEN_LIMIT {
            return Ok(());
        }
        let message = "with its definitions written out, this specification is larger than 4 MiB";
        Err(Fault::new(at, message, "use recursion, or split it"))
    }

    fn enter(&mut self, extent: &Extent, at: Span) -> Checked<()> {
        self.wording.push_str(&extent.wording);
        self.depth += extent.depth;
        if self.depth > NESTING_LIMIT {
            let message = format!(
                "with its definitions, this is nested more than {NESTING_LIMIT} levels deep"
            );
            return Err(Fault::new(at, message, "split the property, or use recursion"));
        }
        self.spend(extent.wording.len(), at)
    }
}

impl<'a> Checker<'a> {
    /// Gives the property's parameters their values.
    pub(super) fn instantiate(&mut self, instance: &Instance<'a>) -> Checked<()> {
        let (property, usage) = (instance.property, instance.usage.map(|usage| &usage.target));
        let (items, at) =
            usage.map_or((&[][..], property.span), |usage| (&usage.items, usage.span));
        if let Some(usage) = instance.usage {
            self.expansion.wording.push_str(&usage.extent.wording);
        }
        let is_block = property.is_block || instance.usage.is_some_and(|usage| usage.is_block);
        self.expansion.wording.extend(is_block.then_some("block\n"));
        self.expansion.enter(&property.extent, at)?;
        self.frame = self.frame(&instance.template, &property.parameters, items, at, true)?;
        for (test, help) in &property.requirements {
            let is_met = self.test(test, Place::Formula)? == Expr::constant(true);
            if !is_met {
                let message =
                    format!("`{}` cannot be checked with these arguments", instance.template);
                return Err(Fault::new(at, message, Escaped(help.as_bytes()).to_string()));
            }
        }
        Ok(())
    }

    /// `text`, with the value of each of the property's parameters in place of its `$name`. A secret stays out.
    pub(super) fn with_arguments(&self, text: &str) -> String {
        let mut parts = text.split('$');
        let mut filled = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let end = part.find(|own: char| !own.is_ascii_alphanumeric() && own != '_');
            let (name, rest) = part.split_at(end.unwrap_or(part.len()));
            let argument = self.frame.parameters.iter().find(|(own, ..)| own == name);
            let value = argument.and_then(|(_, argument, _)| argument.shown(&self.symbols.secrets));
            filled.extend([&value.unwrap_or_else(|| format!("${name}")), rest]);
        }
        filled
    }

    /// Runs `check` for a referenced property, with the variables and parameters of this one hidden.
    pub(super) fn in_isolation<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        let depth = self.expansion.depth;
        let outer = (std::mem::take(&mut self.expansion.open), self.is_in_formula);
        let checked = self.within_frame(self.empty_frame(), check);
        self.expansion.depth = depth;
        (self.expansion.open, self.is_in_formula) = outer;
        checked
    }

    /// The definition that `atom` names. If a definition hides a built-in kind, the name still means
    /// that kind in the definition's own body.
    fn definition(&self, atom: &ast::Atom) -> Option<&'a Definition> {
        let name = atom.name.text.as_str();
        let definition = self.modules.definition(name, atom.span)?;
        let is_kind = Kind::named(name).is_some()
            || MessageKind::named(name).is_some()
            || NoticeKind::named(name).is_some();
        (!is_kind || self.expansion.open.last() != Some(&definition.name.span))
            .then_some(definition)
    }

    pub(super) fn named_formula(
        &self,
        atom: &ast::Atom,
    ) -> Option<(&'a Definition, &'a ast::Formula)> {
        match self.definition(atom) {
            _ if self.recursion(atom).is_some() => None,
            Some(definition @ Definition { body: Body::Formula(body), .. }) => {
                Some((definition, body))
            }
            _ => None,
        }
    }

    pub(super) fn named_pattern(
        &self,
        atom: &ast::Atom,
    ) -> Checked<Option<(&'a Definition, &'a ast::Pattern)>> {
        match self.definition(atom) {
            Some(definition @ Definition { body: Body::Pattern(body), .. }) => {
                Ok(Some((definition, body)))
            }
            Some(_) => {
                let message =
                    format!("`{}` is a formula, but a pattern must stand here", atom.name.text);
                Err(Fault::new(
                    atom.span,
                    message,
                    "define it with `pattern`, or write `NAME -> FORMULA`",
                ))
            }
            None => Ok(None),
        }
    }

    /// Runs `check` on the body of `definition`, which `usage` names and gives `arguments`.
    pub(super) fn expand<T>(
        &mut self,
        definition: &Definition,
        usage: &ast::Atom,
        arguments: &[Item],
        check: impl FnOnce(&mut Self) -> Checked<T>,
    ) -> Checked<T> {
        let frame =
            self.frame(&usage.name.text, &definition.parameters, arguments, usage.span, false)?;
        self.within_definition(definition, frame, usage.span, check)
    }

    fn within_definition<T>(
        &mut self,
        definition: &Definition,
        frame: Frame,
        at: Span,
        check: impl FnOnce(&mut Self) -> Checked<T>,
    ) -> Checked<T> {
        if self.expansion.open.contains(&definition.name.span) {
            let message = format!("`{}` is defined in terms of itself", definition.name.text);
            return Err(Fault::new(
                at,
                message,
                "recursion is written `max X. ...` or `min X. ...`",
            ));
        }
        self.expansion.enter(&definition.extent, at)?;
        self.expansion.open.push(definition.name.span);
        let checked = self.within_frame(frame, check);
        self.expansion.open.pop();
        self.expansion.depth -= definition.extent.depth;
        checked
    }

    fn within_frame<T>(&mut self, frame: Frame, check: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.frame, frame);
        let checked = check(self);
        self.frame = outer;
        checked
    }

    fn empty_frame(&self) -> Frame {
        Frame {
            parameters: Vec::new(),
            variables: self.scope.len(),
            recursions: self.recursions.len(),
        }
    }

    /// Binds `parameters` to their arguments. An argument comes from `items`, else from a setting if
    /// `is_settable`, else from the default.
    fn frame(
        &mut self,
        name: &str,
        parameters: &[Parameter],
        items: &[Item],
        at: Span,
        is_settable: bool,
    ) -> Checked<Frame> {
        let misuse = |span, message: String| {
            let names: Vec<_> =
                parameters.iter().map(|parameter| format!("${}", parameter.name.text)).collect();
            let list =
                if names.is_empty() { String::new() } else { format!("({})", names.join(", ")) };
            Fault::new(span, message, format!("write it like `{name}{list}`"))
        };
        let mut given = vec![None; parameters.len()];
        for (position, item) in items.iter().enumerate() {
            let (position, value) = match item {
                Item::Test(value) => (Some(position), value),
                Item::Bind(name, value) => (
                    parameters.iter().position(|parameter| parameter.name.text == name.text),
                    value,
                ),
            };
            match position.and_then(|position| given.get_mut(position)) {
                Some(place @ None) => *place = Some(value),
                _ => return Err(misuse(value.span, format!("`{name}` has no parameter for this"))),
            }
        }
        let mut frame = self.empty_frame();
        for (Parameter { name: own, default }, given) in parameters.iter().zip(given) {
            let before = self.expansion.written;
            let setting =
                self.modules.setting(&own.text).filter(|_| is_settable && given.is_none());
            let argument = match (given, setting, default) {
                (Some(value), ..) => self.counted_argument(value),
                (_, Some(setting), _) => self.set(setting, default.as_ref()),
                (.., Some(value)) => {
                    self.within_frame(self.empty_frame(), |checker| checker.counted_argument(value))
                }
                _ => Err(misuse(at, format!("`{name}` needs a value for `${}`", own.text))),
            };
            frame.parameters.push((own.text.clone(), argument?, self.expansion.written - before));
        }
        Ok(frame)
    }

    fn set(&mut self, setting: &Setting, default: Option<&ast::Expr>) -> Checked<BoundArgument> {
        match self.counted_argument(setting.value(default))? {
            BoundArgument::Value(value) if default.is_none() && value.ty == Type::Str => {
                let items = setting.strings().iter().map(|item| self.expr(item, Place::Formula));
                Ok(BoundArgument::Either(value, items.collect::<Checked<_>>()?))
            }
            argument => Ok(argument),
        }
    }

    fn counted_argument(&mut self, value: &ast::Expr) -> Checked<BoundArgument> {
        self.expansion.wording.extend([&self.modules.sources[value.span], "\n"]);
        self.expansion.spend(value.span.range().len(), value.span)?;
        self.argument(value, Place::Formula)
    }

    pub(super) fn argument(
        &mut self,
        expr: &ast::Expr,
        place: Place<'_>,
    ) -> Checked<BoundArgument> {
        match &expr.term {
            Term::Duration(_) => self.expr(expr, place).map(BoundArgument::Duration),
            Term::List(items) => {
                let items = items.iter().map(|item| self.expr(item, place));
                Ok(BoundArgument::List(items.collect::<Checked<_>>()?, expr.span))
            }
            Term::Variable(name) => self.named_value(name, expr.span),
            _ => self.expr(expr, place).map(BoundArgument::Value),
        }
    }

    /// Resolves `$name`. A variable hides a parameter, and a parameter hides a `let`.
    fn named_value(&mut self, name: &str, span: Span) -> Checked<BoundArgument> {
        if self.find_variable(name).is_none() {
            if let Some((_, argument, size)) =
                self.frame.parameters.iter().find(|(own, ..)| own == name)
            {
                return self.expansion.spend(*size, span).map(|()| argument.clone());
            }
            if let Some(definition @ Definition { body: Body::Value(value), .. }) =
                self.modules.definition(&format!("${name}"), span)
            {
                let setting = self.modules.setting(name).filter(|_| !self.modules.is_library(span));
                return self.within_definition(definition, self.empty_frame(), span, |checker| {
                    match setting {
                        Some(setting) => checker.set(setting, Some(value)),
                        None => checker.argument(value, Place::Formula),
                    }
                });
            }
        }
        let var = self.variable(name, span)?;
        Ok(BoundArgument::Value(TypedExpr {
            expr: Expr::Var(var),
            ty: self.symbols.variable(var).ty,
            span,
        }))
    }

    /// The parameters and `let`s that can be named at `span`, without their `$`.
    pub(super) fn constants(&self, span: Span) -> impl Iterator<Item = &str> {
        let lets = self.modules.names().filter_map(|name| name.strip_prefix('$'));
        let lets = lets.filter(move |_| !self.modules.is_library(span));
        self.frame.parameters.iter().map(|(name, ..)| name.as_str()).chain(lets)
    }
}
