//! Resolves names and checks types, turning the syntax tree into [`crate::language::logic`].

mod addresses;
mod aggregates;
mod declarations;
mod expansion;
mod expr;
mod fields;
mod formula;
mod fragment;
mod functions;
mod literals;
mod outside;
mod paths;
mod pattern;
mod polarity;
mod property;
mod references;
pub(crate) mod systems;

pub(crate) use declarations::declare;
pub(crate) use functions::declare_function;

use std::path::PathBuf;
use std::sync::Arc;

use foldhash::HashMap;

use crate::event::{Declared, Function, Type};
use crate::files::Places;
use crate::language::logic::{Definition, Expr, Pattern, Read, SiteId, Symbols, Var, Variable};
use crate::language::modules::{Instance, Modules};
use crate::language::syntax::ast::{Name, Unit};
use crate::language::syntax::{Fault, Span};
use expansion::{Expansion, Frame};
use formula::Recursion;
use outside::OutsideValue;

type Checked<T> = Result<T, Fault>;

/// What the properties of a specification can refer to.
#[derive(Clone, Copy)]
pub(crate) struct Environment<'a> {
    pub(crate) modules: &'a Modules,
    pub(crate) declared: &'a [Declared],
    pub(crate) functions: &'a [Function],
    pub(crate) instances: &'a [Instance<'a>],
}

/// Checks one property. `written` counts the bytes of all properties so far, after expansion.
pub(crate) fn check<'a>(
    instance: &Instance<'a>,
    environment: Environment<'a>,
    written: &mut usize,
) -> Checked<Definition> {
    let (unit, is_scope) = (instance.property.unit, instance.property.sync.is_some());
    let mut checker = Checker::new(&instance.name, unit, is_scope, environment, *written);
    let definition =
        checker.property(instance).map_err(|fault| fault.without(&checker.secrets()))?;
    *written = checker.expansion.written;
    Ok(definition)
}

/// The state of name resolution and type checking for one property.
#[expect(clippy::struct_excessive_bools, reason = "they are independent, and each is read alone")]
struct Checker<'a> {
    modules: &'a Modules,
    declared: &'a [Declared],
    functions: &'a [Function],
    instances: &'a [Instance<'a>],
    unit: Unit,
    is_scope: bool,
    /// Whether the formula is being checked, rather than a clause such as `with` or `on`.
    is_in_formula: bool,
    /// The names of the property and of the references being expanded in it, outermost first.
    referrers: Vec<String>,
    /// For each of [`Symbols::references`], a pattern for the events that it sees.
    views: Vec<Pattern>,
    symbols: Symbols,
    /// The variables that are bound, innermost last.
    scope: Vec<Var>,
    /// The enclosing fixpoints, innermost last.
    recursions: Vec<Recursion>,
    /// How many modalities enclose the current formula.
    modalities: usize,
    /// Whether an odd number of negations encloses the current formula.
    negated: bool,
    /// Whether `path` stands for `to`.
    path_is_to: bool,
    outside: Vec<OutsideValue>,
    places: HashMap<Vec<PathBuf>, Arc<Places>>,
    frame: Frame,
    expansion: Expansion,
}

impl<'a> Checker<'a> {
    fn new(
        name: &str,
        unit: Unit,
        is_scope: bool,
        Environment { modules, declared, functions, instances }: Environment<'a>,
        written: usize,
    ) -> Self {
        let mut checker = Self {
            modules,
            declared,
            functions,
            instances,
            unit,
            is_scope,
            is_in_formula: false,
            referrers: vec![name.to_owned()],
            views: Vec::new(),
            symbols: Symbols::default(),
            scope: Vec::new(),
            recursions: Vec::new(),
            modalities: 0,
            negated: false,
            path_is_to: false,
            outside: Vec::new(),
            places: HashMap::default(),
            frame: Frame::default(),
            expansion: Expansion::after(written),
        };
        checker.symbols.hidden = checker.declared_kinds().collect();
        checker
    }

    /// Notes a likely mistake, once however often its text is expanded.
    fn warn(&mut self, code: &'static str, fault: Fault) {
        /// A long list of mistakes must not take long to check.
        const LIMIT: usize = 64;
        let warnings = &mut self.symbols.warnings;
        if warnings.len() < LIMIT
            && warnings.iter().all(|(_, known)| known.message() != fault.message())
        {
            warnings.push((code, fault));
        }
    }

    fn new_site(&mut self) -> SiteId {
        let site = SiteId(u32::try_from(self.symbols.sites.len()).unwrap_or(u32::MAX));
        self.symbols.sites.push(Vec::new());
        site
    }

    /// The variables in scope. A definition does not see the variables of the place where it is used.
    fn visible(&self) -> &[Var] {
        &self.scope[self.frame.variables..]
    }

    fn find_variable(&self, name: &str) -> Option<Var> {
        self.visible().iter().rev().copied().find(|&var| self.symbols.variable(var).name == name)
    }

    /// Brings a new variable into scope, and gives its index in `site`.
    fn bind(&mut self, site: SiteId, name: &Name, ty: Type, value: Option<&Expr>) -> u32 {
        let finite = ty == Type::Bool || value.is_some_and(fields::is_via);
        let is_harmless = finite
            || ty == Type::Int
                && matches!(
                    value,
                    Some(Expr::Read(Read::Field(_) | Read::Identity(_) | Read::Own(_) | Read::Len))
                );
        let shadows = self.find_variable(&name.text);
        let variables = &mut self.symbols.sites[site.0 as usize];
        let index = u32::try_from(variables.len()).unwrap_or(u32::MAX);
        variables.push(Variable {
            name: name.text.clone(),
            ty,
            span: name.span,
            exported: true,
            finite,
            is_harmless,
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
                        and leaves neither `not`, `or` nor a definition";
            return Err(Fault::new(span, message, help));
        }
        let bound = self.visible().iter().map(|&var| self.symbols.variable(var).name.as_str());
        let visible: Vec<_> =
            bound.chain(self.constants(span)).map(|name| format!("${name}")).collect();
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
