//! The grammar of formulae and patterns.

use super::ast::{
    Atom, Connective, Expr, Extreme, Form, Formula, Item, Modality, Name, Pattern, Quantifier, Term,
};
use super::lexer::Token;
use super::parser::{Parsed, Parser};
use super::{Fault, closest};

/// The words that cannot name a kind or a recursion variable. A new keyword would break any
/// specification that uses it as a name, so new syntax must use contextual keywords.
pub(crate) const KEYWORDS: &[&str] = &[
    "always",
    "never",
    "eventually",
    "next",
    "not",
    "previously",
    "once",
    "max",
    "min",
    "if",
    "tt",
    "ff",
    "any",
    "then",
    "else",
    "and",
    "or",
    "until",
    "unless",
    "since",
    "within",
    "property",
    "event",
    "with",
    "per",
    "on",
    "check",
    "monitor",
    "decide",
];
const PREFIXES: &[&str] = KEYWORDS.split_at(9).0;

const FORMULA: &str =
    "a formula looks like `never send(fd == 2)` or `always [recv] eventually send`";
const PATTERN: &str = "a pattern looks like `send`, `recv(fd == 0)` or `any`";
const FIXPOINT: &str = "write `max X. FORMULA`, or with parameters `max X($n = 0). FORMULA`";
const REFERENCE: &str = "write `@NAME`; give arguments with `block use NAME(...) as OTHER`";
const CONDITIONAL: &str = "write `if EXPR then FORMULA else FORMULA`";

impl Parser<'_> {
    pub(super) fn formula(&mut self) -> Parsed<Formula> {
        let join = |connective, operands, span| Formula {
            form: Form::Junction(connective, operands),
            span,
        };
        let start = self.here();
        let conjunction = |parser: &mut Self| parser.junction(Connective::And, Self::infix, join);
        let premise = self.junction(Connective::Or, conjunction, join)?;
        if !self.eat("->") {
            return Ok(premise);
        }
        let conclusion = self.nested(Self::formula)?;
        Ok(Formula {
            form: Form::Implies(premise.into(), conclusion.into()),
            span: self.since(start),
        })
    }

    fn infix(&mut self) -> Parsed<Formula> {
        let start = self.here();
        let left = self.nested(Self::prefix)?;
        let form = match self.word() {
            word @ ("until" | "unless") => {
                self.advance();
                let within = self.within()?;
                let goal = self.nested(Self::infix)?.into();
                Form::Until { weak: word == "unless", within, hold: left.into(), goal }
            }
            "since" => {
                self.advance();
                Form::Since(left.into(), self.nested(Self::infix)?.into())
            }
            "within" => {
                let help = "put it after the operator, as in `eventually within 200ms send`";
                return Err(Fault::new(self.here(), "`within` is misplaced", help));
            }
            _ => return Ok(left),
        };
        Ok(Formula { form, span: self.since(start) })
    }

    fn prefix(&mut self) -> Parsed<Formula> {
        let start = self.here();
        let form = if self.eat("(") {
            let inner = self.formula()?;
            if !self.eat(")") {
                let operators = ["and", "or", "until", "unless", "since"];
                return Err(self.expected(
                    "`)`",
                    &operators,
                    "close the parenthesis, or add an operator",
                ));
            }
            return Ok(inner);
        } else if self.eat("[") {
            self.modal(Modality::Necessity, "]")?
        } else if self.eat("<") {
            self.modal(Modality::Possibility, ">")?
        } else if self.eat("@") {
            let name = self.path("the name of a property", REFERENCE)?;
            if self.word() == "(" {
                return Err(Fault::new(self.here(), "a reference takes no arguments", REFERENCE));
            }
            Form::Refer(name)
        } else if let Some(form) = self.keyword_form()? {
            form
        } else {
            let atom = self.atom("a formula", FORMULA)?;
            self.refuse_misspelt_prefix(&atom)?;
            Form::Atom(atom)
        };
        Ok(Formula { form, span: self.since(start) })
    }

    fn keyword_form(&mut self) -> Parsed<Option<Form>> {
        let rule: fn(&mut Self) -> Parsed<Form> = match self.word() {
            "tt" => |_| Ok(Form::Const(true)),
            "ff" => |_| Ok(Form::Const(false)),
            "not" => |parser| parser.operand().map(Form::Not),
            "next" => |parser| parser.operand().map(Form::Next),
            "previously" => |parser| parser.operand().map(Form::Previously),
            "once" => |parser| parser.operand().map(Form::Once),
            "always" => |parser| parser.every(Quantifier::Always),
            "never" => |parser| parser.every(Quantifier::Never),
            "eventually" => |parser| parser.every(Quantifier::Eventually),
            "max" => |parser| parser.fixpoint(Extreme::Max),
            "min" => |parser| parser.fixpoint(Extreme::Min),
            "if" => Self::conditional,
            _ => return Ok(None),
        };
        self.advance();
        rule(self).map(Some)
    }

    fn operand(&mut self) -> Parsed<Box<Formula>> {
        self.nested(Self::prefix).map(Box::new)
    }

    /// Reports a misspelt prefix operator. `alwys [send] ff` would otherwise be a pattern followed by an
    /// unexpected token.
    fn refuse_misspelt_prefix(&self, atom: &Atom) -> Parsed<()> {
        let formula_follows = match *self.peek() {
            _ if self.at_declaration() => false,
            Token::Word(word) => {
                !KEYWORDS.contains(&word) || PREFIXES.contains(&word) || word == "within"
            }
            Token::Symbol(symbol) => matches!(symbol, "[" | "<" | "@"),
            _ => false,
        };
        let Name { text, span } = &atom.name;
        match closest(text, PREFIXES) {
            Some(meant) if formula_follows && atom.items.is_empty() && text.len() > 2 => {
                Err(Fault::new(
                    *span,
                    format!("unknown operator `{text}`"),
                    format!("did you mean `{meant}`?"),
                ))
            }
            _ => Ok(()),
        }
    }

    fn modal(&mut self, modality: Modality, close: &str) -> Parsed<Form> {
        let start = self.here();
        let (pattern, span) = (self.pattern()?, self.since(start));
        self.expect(close, "a modality is `[PATTERN] FORMULA` or `<PATTERN> FORMULA`")?;
        Ok(Form::Modal(modality, pattern, span, self.operand()?))
    }

    fn every(&mut self, quantifier: Quantifier) -> Parsed<Form> {
        Ok(Form::Every(quantifier, self.within()?, self.operand()?))
    }

    fn within(&mut self) -> Parsed<Option<Expr>> {
        self.eat("within").then(|| self.duration()).transpose()
    }

    pub(super) fn duration(&mut self) -> Parsed<Expr> {
        let term = match *self.peek() {
            Token::Duration(nanoseconds) => Term::Duration(nanoseconds),
            Token::Variable(name) => Term::Variable(name.to_owned()),
            _ => {
                let help = "write a number and its unit together, as in `200ms`";
                return Err(self.expected("a duration", &[], help));
            }
        };
        Ok(Expr { term, span: self.advance() })
    }

    fn fixpoint(&mut self, extreme: Extreme) -> Parsed<Form> {
        if KEYWORDS.contains(&self.word()) {
            return Err(self.expected("a recursion variable", &[], FIXPOINT));
        }
        let name = self.name("a recursion variable", FIXPOINT)?;
        let parameter = |parser: &mut Self| {
            parser
                .binding()?
                .ok_or_else(|| parser.expected("a parameter and its first value", &[], FIXPOINT))
        };
        let parameters = if self.eat("(") { self.list(")", parameter)? } else { Vec::new() };
        self.expect(".", FIXPOINT)?;
        Ok(Form::Fixpoint { extreme, name, parameters, body: self.formula()?.into() })
    }

    fn conditional(&mut self) -> Parsed<Form> {
        let condition = self.expr()?;
        self.expect("then", CONDITIONAL)?;
        let then = self.formula()?;
        self.expect("else", CONDITIONAL)?;
        Ok(Form::If(condition, then.into(), self.formula()?.into()))
    }

    pub(super) fn pattern(&mut self) -> Parsed<Pattern> {
        let join = |connective, operands, _| Pattern::Junction(connective, operands);
        let conjunction =
            |parser: &mut Self| parser.junction(Connective::And, Self::pattern_operand, join);
        self.junction(Connective::Or, conjunction, join)
    }

    fn pattern_operand(&mut self) -> Parsed<Pattern> {
        if self.eat("not") {
            Ok(Pattern::Not(self.nested(Self::pattern_operand)?.into()))
        } else if self.eat("(") {
            let inner = self.nested(Self::pattern)?;
            self.expect(")", "patterns combine with `not`, `and` and `or`")?;
            Ok(inner)
        } else {
            self.atom("a pattern", PATTERN).map(Pattern::Atom)
        }
    }

    pub(super) fn atom(&mut self, what: &str, help: &str) -> Parsed<Atom> {
        if KEYWORDS.contains(&self.word()) && self.word() != "any" {
            return Err(self.expected(what, &[], help));
        }
        let name = self.path(what, help)?;
        let item = |parser: &mut Self| match parser.binding()? {
            Some((variable, value)) => Ok(Item::Bind(variable, value)),
            None => parser.expr().map(Item::Test),
        };
        let items = if self.eat("(") { self.list(")", item)? } else { Vec::new() };
        Ok(Atom { span: self.since(name.span), name, items })
    }

    /// `$x = EXPR`, if that comes next.
    fn binding(&mut self) -> Parsed<Option<(Name, Expr)>> {
        let (&Token::Variable(text), Token::Symbol("=")) = (self.peek(), self.peek_second()) else {
            return Ok(None);
        };
        let name = Name { text: text.to_owned(), span: self.advance() };
        self.advance();
        Ok(Some((name, self.expr()?)))
    }
}
