//! Resolves names and checks types, turning the syntax tree into [`crate::logic`].

mod declarations;
mod expr;
mod fields;
mod formula;
mod fragment;
mod functions;
mod literals;
mod pattern;

pub(crate) use declarations::declare;
pub(crate) use functions::declare_function;

use crate::event::{Declared, Function, Kind, Type};
use crate::logic::{Definition, Expr, SiteId, Symbols, Var, Variable};
use crate::syntax::ast::{self, Logic, Name};
use crate::syntax::{Fault, Source, Span};
use fields::Place;
use formula::Recursion;

type Checked<T> = Result<T, Fault>;

pub(crate) fn check(
    property: &ast::Property,
    name: String,
    source: &Source,
    declared: &[Declared],
    functions: &[Function],
) -> Checked<Definition> {
    let hidden =
        declared.iter().filter_map(|kind| Kind::named(&kind.name)).map(Into::into).collect();
    let mut checker = Checker {
        declared,
        functions,
        symbols: Symbols { hidden, ..Symbols::default() },
        scope: Vec::new(),
        recursions: Vec::new(),
        modalities: 0,
        negated: false,
    };
    let with =
        property.with.as_ref().map(|with| checker.test(with, Place::Selector)).transpose()?;
    let on = property.on.iter().map(|pattern| checker.filter(pattern)).collect::<Checked<_>>()?;
    let formula = checker.formula(&property.formula)?;
    if property.logic == Logic::Branching {
        fragment::require_safety(&formula)?;
    }
    Ok(Definition {
        source: source.clone(),
        name,
        description: property.description.clone(),
        with,
        unit: property.unit,
        on,
        logic: property.logic,
        formula,
        symbols: checker.symbols,
        wording: property.wording.clone(),
    })
}

struct Checker<'a> {
    declared: &'a [Declared],
    functions: &'a [Function],
    symbols: Symbols,
    /// The variables that are visible, innermost last.
    scope: Vec<Var>,
    /// The enclosing fixpoints, innermost last.
    recursions: Vec<Recursion>,
    /// How many modalities enclose the current formula.
    modalities: usize,
    /// Whether an odd number of negations does.
    negated: bool,
}

impl Checker<'_> {
    fn new_site(&mut self) -> SiteId {
        let site = SiteId(u32::try_from(self.symbols.sites.len()).unwrap_or(u32::MAX));
        self.symbols.sites.push(Vec::new());
        site
    }

    fn find_variable(&self, name: &str) -> Option<Var> {
        self.scope.iter().rev().copied().find(|&var| self.symbols.variable(var).name == name)
    }

    /// Brings a new variable into scope, and gives its index in `site`.
    fn bind(&mut self, site: SiteId, name: &Name, ty: Type, value: Option<&Expr>) -> u32 {
        let finite = ty == Type::Bool || value.is_some_and(fields::is_via);
        let shadows = self.find_variable(&name.text);
        let variables = &mut self.symbols.sites[site.0 as usize];
        let index = u32::try_from(variables.len()).unwrap_or(u32::MAX);
        variables.push(Variable {
            name: name.text.clone(),
            ty,
            span: name.span,
            exported: true,
            finite,
            shadows,
        });
        self.scope.push(Var { site, index });
        index
    }

    fn variable(&mut self, name: &str, span: Span) -> Checked<Var> {
        if let Some(var) = self.find_variable(name) {
            self.symbols.uses.push((span, var));
            return Ok(var);
        }
        let message = format!("unknown variable `${name}`");
        if self.symbols.sites.iter().flatten().any(|variable| variable.name == name) {
            let help = "a binding reaches later items, what follows its modality and the right of its `->`, \
                        and does not leave `not` or `or`";
            return Err(Fault::new(span, message, help));
        }
        let visible: Vec<_> =
            self.scope.iter().map(|&var| format!("${}", self.symbols.variable(var).name)).collect();
        if visible.is_empty() {
            return Err(Fault::new(
                span,
                message,
                format!("bind it first, as in `[recv(${name} = conn)] ...`"),
            ));
        }
        Err(Fault::unknown(
            span,
            message,
            &format!("${name}"),
            &visible.iter().map(String::as_str).collect::<Vec<_>>(),
        ))
    }

    /// Runs `check`, and then forgets the variables that it bound.
    fn scoped<T>(&mut self, check: impl FnOnce(&mut Self) -> T) -> T {
        let visible = self.scope.len();
        let checked = check(self);
        self.scope.truncate(visible);
        checked
    }
}
