//! The types of expressions.

use super::addresses::{literal_networks, other_spellings, require_hosts};
use super::expansion::BoundArgument;
use super::fields::Place;
use super::outside::Outside;
use super::{Checked, Checker};
use crate::event::{List, NoticeKind, Owned, Process, Type, Value};
use crate::language::eval::without_event;
use crate::language::logic::{Expr, Function, Measure, Regex};
use crate::language::syntax::ast::{self, Arithmetic, Connective, Name, Relation, Term};
use crate::language::syntax::{Fault, Span};

#[derive(Clone)]
pub(super) struct TypedExpr {
    pub(super) expr: Expr,
    pub(super) ty: Type,
    pub(super) span: Span,
}

impl TypedExpr {
    /// Requires one of the `allowed` types. A JSON value passes, as its type is known only at run time.
    pub(super) fn expect(self, allowed: &[Type]) -> Checked<Expr> {
        if self.ty == Type::Json || allowed.contains(&self.ty) || allowed == [Type::Json] {
            return Ok(self.expr);
        }
        let help = match (allowed[0], self.ty) {
            (Type::Int, Type::Str) => {
                "convert a string with `int(x)`, or write the number without quotes"
            }
            (Type::Str, Type::Int) => {
                r#"convert with `str(x)`, compare it with `int(data)`, or put the number in quotes: in a shell, '"123"'"#
            }
            (Type::Bool, _) => r#"a test compares, as in `fd == 1` or `data starts "GET "`"#,
            (_, Type::List) => r#"take one item, as in `argv[1]`, or test `argv contains "-v"`"#,
            _ => "both sides of an operator must have the type that it works on",
        };
        let wanted: Vec<_> = allowed.iter().map(Type::to_string).collect();
        Err(Fault::new(
            self.span,
            format!("expected {}, found {}", wanted.join(" or "), self.ty),
            help,
        ))
    }

    pub(super) fn literal(&self) -> Option<&[u8]> {
        match &self.expr {
            Expr::Const(value) => value.get().as_bytes(),
            _ => None,
        }
    }
}

impl Checker<'_> {
    pub(super) fn test(&mut self, expr: &ast::Expr, place: Place<'_>) -> Checked<Expr> {
        self.operand(expr, place, &[Type::Bool])
    }

    pub(super) fn operand(
        &mut self,
        expr: &ast::Expr,
        place: Place<'_>,
        allowed: &[Type],
    ) -> Checked<Expr> {
        self.expr(expr, place)?.expect(allowed)
    }

    pub(super) fn expr(&mut self, expr: &ast::Expr, place: Place<'_>) -> Checked<TypedExpr> {
        let span = expr.span;
        let (expr, ty) = match &expr.term {
            Term::Bool(value) => (Expr::constant(*value), Type::Bool),
            Term::Int(value) => (Expr::constant(Value::Int(*value)), Type::Int),
            Term::Duration(value) => (Expr::constant(*value), Type::Int),
            Term::Str(bytes) => (Expr::constant(&bytes[..]), Type::Str),
            Term::List(_) | Term::Variable(_) => return self.argument(expr, place)?.value(),
            Term::Field(name) => {
                let name = if self.path_is_to && name == "path" { "to" } else { name };
                self.field(name, span, place).map(|(read, ty)| (Expr::Read(read), ty))?
            }
            Term::Not(operand) => (Expr::Not(self.test(operand, place)?.into()), Type::Bool),
            Term::Negate(operand) => {
                let operand = self.operand(operand, place, &[Type::Int])?;
                (
                    Expr::Arithmetic(
                        Arithmetic::Subtract,
                        Expr::constant(0).into(),
                        operand.into(),
                    ),
                    Type::Int,
                )
            }
            Term::Junction(connective, operands) => {
                let operands = operands
                    .iter()
                    .map(|operand| self.test(operand, place))
                    .collect::<Checked<_>>()?;
                (Expr::Junction(*connective, operands), Type::Bool)
            }
            Term::Arithmetic(operator, left, right) => {
                self.arithmetic(*operator, left, right, place)?
            }
            Term::Relation(relation, left, right) => {
                (self.relation(*relation, left, right, place)?, Type::Bool)
            }
            Term::In(subject, options) => (self.membership(subject, options, place)?, Type::Bool),
            Term::Matches(subject, text) => (
                Expr::Matches(
                    self.operand(subject, place, &[Type::Str, Type::List])?.into(),
                    regex(text)?,
                ),
                Type::Bool,
            ),
            Term::Index(subject, index) => {
                let (subject, ty) = self.sequence(subject, place)?;
                let index = self.operand(index, place, &[Type::Int])?;
                (
                    Expr::Index(subject, index.into()),
                    if ty == Type::List { Type::Str } else { Type::Int },
                )
            }
            Term::Slice(subject, from, to) => {
                let (subject, ty) = self.sequence(subject, place)?;
                let mut bound = |bound: Option<&ast::Expr>| {
                    bound
                        .map(|bound| self.operand(bound, place, &[Type::Int]).map(Box::new))
                        .transpose()
                };
                let from = bound(from.as_deref())?.unwrap_or_else(|| Expr::constant(0).into());
                (Expr::Slice(subject, from, bound(to.as_deref())?), ty)
            }
            Term::Call(name, arguments) => self.call(name, arguments, span, place)?,
        };
        Ok(TypedExpr { expr: fold(expr), ty, span })
    }

    fn sequence(&mut self, subject: &ast::Expr, place: Place<'_>) -> Checked<(Box<Expr>, Type)> {
        let subject = self.expr(subject, place)?;
        let ty = if subject.ty == Type::List { Type::List } else { Type::Str };
        Ok((subject.expect(&[Type::Str, Type::List])?.into(), ty))
    }

    fn arithmetic(
        &mut self,
        operator: Arithmetic,
        left: &ast::Expr,
        right: &ast::Expr,
        place: Place<'_>,
    ) -> Checked<(Expr, Type)> {
        let (left, right) = (self.expr(left, place)?, self.expr(right, place)?);
        let ty = match if left.ty == Type::Json { right.ty } else { left.ty } {
            ty @ (Type::Str | Type::Json) if operator == Arithmetic::Add => ty,
            _ => Type::Int,
        };
        Ok((
            Expr::Arithmetic(operator, left.expect(&[ty])?.into(), right.expect(&[ty])?.into()),
            ty,
        ))
    }

    fn relation(
        &mut self,
        relation: Relation,
        left: &ast::Expr,
        right: &ast::Expr,
        place: Place<'_>,
    ) -> Checked<Expr> {
        if let Some(layer) = self.layer(left, place).filter(|_| relation == Relation::Contains) {
            let needle = self.operand(right, place, &[Type::Str])?;
            self.note_needle(&needle);
            self.symbols.needles.push(needle.clone());
            return Ok(Expr::StreamContains(layer, needle.into()));
        }
        let (left, right) = (self.expr(left, place)?, self.expr(right, place)?);
        let (left, right) = match relation {
            Relation::Starts | Relation::Ends | Relation::Contains => {
                return self.search(relation, left, right, place);
            }
            Relation::Equal | Relation::Unequal => {
                self.require_possible(&left, &right, place)?;
                self.require_possible(&right, &left, place)?;
                let one = self.equals_any_spelling(&left, &right, place)?;
                if let Some(test) = one.or(self.equals_any_spelling(&right, &left, place)?) {
                    return Ok(if relation == Relation::Equal {
                        test
                    } else {
                        Expr::Not(test.into())
                    });
                }
                let right = require_same_type(&left, right)?;
                (left.expr, right)
            }
            Relation::Less | Relation::AtMost | Relation::Greater | Relation::AtLeast => {
                let right = require_same_type(&left, right)?;
                (left.expect(&[Type::Int, Type::Str])?, right)
            }
        };
        Ok(Expr::Relation(relation, left.into(), right.into()))
    }

    /// Checks `starts`, `ends` or `contains`.
    fn search(
        &mut self,
        relation: Relation,
        subject: TypedExpr,
        needle: TypedExpr,
        place: Place<'_>,
    ) -> Checked<Expr> {
        self.warn_of_host_name(&subject.expr, &needle, place);
        let others = self.other_paths(&subject.expr, relation, &needle, place)?;
        let takes_list = relation == Relation::Contains;
        let subject =
            subject.expect(if takes_list { &[Type::Str, Type::List] } else { &[Type::Str] })?;
        let needle = needle.expect(&[Type::Str])?;
        if relation == Relation::Contains {
            self.note_needle(&needle);
        }
        let test = |needle: Expr| Expr::Relation(relation, subject.clone().into(), needle.into());
        Ok(if others.is_empty() {
            test(needle)
        } else {
            Expr::Junction(Connective::Or, [needle].into_iter().chain(others).map(test).collect())
        })
    }

    /// The other values that `literal` stands for, if `subject` is an address or a path.
    fn other_values(
        &mut self,
        subject: &Expr,
        literal: &TypedExpr,
        place: Place<'_>,
    ) -> Checked<Vec<Expr>> {
        self.warn_of_host_name(subject, literal, place);
        let paths = self.other_paths(subject, Relation::Equal, literal, place)?;
        Ok([other_spellings(subject, literal, place), paths].concat())
    }

    /// Turns `subject == literal` into a test for each spelling of the literal, if it has several.
    fn equals_any_spelling(
        &mut self,
        subject: &TypedExpr,
        literal: &TypedExpr,
        place: Place<'_>,
    ) -> Checked<Option<Expr>> {
        let others = self.other_values(&subject.expr, literal, place)?;
        let all = || [literal.expr.clone()].into_iter().chain(others.clone()).collect();
        Ok((!others.is_empty()).then(|| Expr::In(subject.expr.clone().into(), Vec::into(all()))))
    }

    fn membership(
        &mut self,
        subject: &ast::Expr,
        options: &ast::Expr,
        place: Place<'_>,
    ) -> Checked<Expr> {
        let subject = self.expr(subject, place)?;
        let options = match self.argument(options, place)? {
            BoundArgument::List(options, _) | BoundArgument::Either(_, options) => options,
            BoundArgument::Value(list) | BoundArgument::Duration(list) if list.ty != Type::List => {
                let help = "write `x in [a, b]`; for a part of a string, write `data contains x`";
                return Err(Fault::new(
                    list.span,
                    format!("expected a list, found {}", list.ty),
                    help,
                ));
            }
            BoundArgument::Value(list) | BoundArgument::Duration(list) => {
                let subject = subject.expect(&[Type::Str])?;
                return Ok(Expr::Relation(Relation::Contains, list.expr.into(), subject.into()));
            }
        };
        let mut values = Vec::new();
        for option in options {
            self.require_possible(&subject, &option, place)?;
            values.extend(self.other_values(&subject.expr, &option, place)?);
            values.push(require_same_type(&subject, option)?);
        }
        Ok(Expr::In(subject.expr.into(), values.into()))
    }

    fn call(
        &mut self,
        name: &Name,
        arguments: &[ast::Expr],
        span: Span,
        place: Place<'_>,
    ) -> Checked<(Expr, Type)> {
        if let Some(measure) = Measure::named(&name.text) {
            let aggregate = self.aggregate(measure, arguments, span, place)?;
            if !self.is_scope {
                self.notice(NoticeKind::Census);
            }
            return Ok(aggregate);
        }
        if let Some(source) = Outside::named(&name.text) {
            return Ok((self.read_outside(source, arguments, span)?, Type::Str));
        }
        let function = Function::named(&name.text).ok_or_else(|| {
            let message = format!("unknown function `{}`", name.text);
            let known: Vec<_> = Function::ALL
                .iter()
                .map(|function| function.name())
                .chain(Outside::ALL.iter().map(|source| source.name()))
                .collect();
            Fault::unknown(
                name.span,
                message,
                if name.text == "len" { "size" } else { &name.text },
                &known,
            )
        })?;
        let (parameters, result) = function.signature();
        if let (Function::Header, [name]) = (function, arguments) {
            let (headers, _) = self.field("headers", span, place).map_err(|_| {
                let help = "use it in `http_request`, `http_response` or `grpc_call`";
                Fault::new(span, "these events have no headers", help)
            })?;
            let name = self.operand(name, place, &[Type::Str])?;
            return Ok((Expr::Call(function, vec![Expr::Read(headers), name]), result));
        }
        if arguments.len() != parameters.len() {
            let message = format!(
                "`{}` takes {}",
                name.text,
                ["one argument", "two arguments"][parameters.len() - 1]
            );
            return Err(Fault::new(span, message, format!("write `{}`", function.usage())));
        }
        if let (Function::Json, [_, ast::Expr { term: Term::Str(pointer), span }]) =
            (function, arguments)
            && pointer.first().is_some_and(|&first| first != b'/')
        {
            return Err(Fault::new(
                *span,
                "a JSON pointer starts with `/`",
                r#"write it like "/user/roles/0""#,
            ));
        }
        if let (Function::Under, [path, places]) = (function, arguments) {
            return Ok((self.under([path, places], span, place)?, result));
        }
        let arguments: Vec<_> =
            arguments.iter().map(|argument| self.expr(argument, place)).collect::<Checked<_>>()?;
        let networks = match (function, &arguments[..]) {
            (Function::Among, [subject, list]) => literal_networks(&subject.expr, list, place)?,
            _ => None,
        };
        if let (Function::AmongHosts, [_, list]) = (function, &arguments[..]) {
            require_hosts(list)?;
        }
        let mut arguments: Vec<_> = arguments
            .into_iter()
            .zip(parameters)
            .map(|(argument, allowed)| argument.expect(allowed))
            .collect::<Checked<_>>()?;
        Ok(match networks {
            Some(networks) => (Expr::Among(arguments.swap_remove(0).into(), networks), result),
            None => (Expr::Call(function, arguments), result),
        })
    }
}

pub(super) fn regex(text: &Name) -> Checked<Regex> {
    Regex::new(&text.text).map_err(|cause| {
        let help = "the syntax is that of Rust's regex crate, over bytes; a backslash makes a symbol literal";
        Fault::new(text.span, format!("invalid regular expression: {cause}"), help)
    })
}

/// Checks that `right` has the type of `left`, and returns it. A byte can be compared with `"x"`.
fn require_same_type(left: &TypedExpr, right: TypedExpr) -> Checked<Expr> {
    match (&left.expr, left.ty, right.literal()) {
        (Expr::Index(..), Type::Int, Some(&[byte])) => Ok(Expr::constant(byte)),
        _ => right.expect(&[left.ty]),
    }
}

pub(super) fn list(items: &[TypedExpr]) -> Checked<Expr> {
    let mut bytes = Vec::new();
    for item in items {
        match item.literal() {
            Some(text) if !text.contains(&0) => bytes.extend(text.iter().chain(&[0])),
            _ => {
                let help = "to test for one of several values, write `x in [a, b]`";
                return Err(Fault::new(
                    item.span,
                    "a list holds only string literals, except after `in`",
                    help,
                ));
            }
        }
    }
    Ok(Expr::constant(List::new(&bytes, true)))
}

/// Folds an expression whose operands are all constants.
fn fold(expr: Expr) -> Expr {
    let varies =
        matches!(expr, Expr::Const(_) | Expr::Read(_) | Expr::Var(_) | Expr::StreamContains(..));
    if varies || !expr.operands().iter().all(|operand| matches!(operand, Expr::Const(_))) {
        return expr;
    }
    without_event(&Process::new(), |context| {
        Expr::Const(Owned::new(context.eval(&expr, &|_| Value::None)))
    })
}
