//! The grammar of expressions.

use super::Fault;
use super::ast::{Arithmetic, Connective, Expr, Name, Relation, Term};
use super::lexer::Token;
use super::parser::{Parsed, Parser};

const EXPRESSION: &str = r#"an expression looks like `fd == 1`, `data starts "GET "` or `$n + 1`"#;

impl Parser<'_> {
    pub(super) fn expr(&mut self) -> Parsed<Expr> {
        let join =
            |connective, operands, span| Expr { term: Term::Junction(connective, operands), span };
        let conjunction =
            |parser: &mut Self| parser.junction(Connective::And, Self::negation, join);
        self.junction(Connective::Or, conjunction, join)
    }

    fn negation(&mut self) -> Parsed<Expr> {
        let start = self.here();
        if !self.eat("not") {
            return self.relation();
        }
        let term = Term::Not(self.nested(Self::negation)?.into());
        Ok(Expr { term, span: self.since(start) })
    }

    fn relation(&mut self) -> Parsed<Expr> {
        let start = self.here();
        let left = self.nested(Self::sum)?;
        let term = if let Some(relation) = Relation::named(self.word()) {
            self.advance();
            Term::Relation(relation, left.into(), self.nested(Self::sum)?.into())
        } else if self.eat("in") {
            Term::In(left.into(), self.nested(Self::sum)?.into())
        } else if self.eat("~") {
            let Token::Regex(text) = self.peek().clone() else {
                return Err(self.expected(
                    "a regular expression",
                    &[],
                    "write it between slashes: `data ~ /^GET /`",
                ));
            };
            Term::Matches(left.into(), Name { text, span: self.advance() })
        } else if self.word() == "=" {
            let help = "write `==` to compare, or `$name = EXPR` to bind a variable";
            return Err(Fault::new(self.here(), "`=` does not compare", help));
        } else if self.word() == "not" {
            let help = "put `not` before the whole test, as in `not (fd in [1, 2])`";
            return Err(Fault::new(self.here(), "`not` is misplaced", help));
        } else {
            return Ok(left);
        };
        if Relation::named(self.word()).is_some() {
            return Err(Fault::new(
                self.here(),
                "comparisons do not chain",
                "join them with `and`",
            ));
        }
        Ok(Expr { term, span: self.since(start) })
    }

    fn sum(&mut self) -> Parsed<Expr> {
        self.chain(Arithmetic::ALL.split_at(2).0, |parser| {
            parser.chain(Arithmetic::ALL.split_at(2).1, Self::unary)
        })
    }

    /// Operands joined, to the left, by any of `operators`.
    fn chain(
        &mut self,
        operators: &[Arithmetic],
        operand: fn(&mut Self) -> Parsed<Expr>,
    ) -> Parsed<Expr> {
        let start = self.here();
        let mut left = operand(self)?;
        while let Some(operator) =
            Arithmetic::named(self.word()).filter(|found| operators.contains(found))
        {
            self.deepen()?;
            self.advance();
            let term = Term::Arithmetic(operator, left.into(), operand(self)?.into());
            left = Expr { term, span: self.since(start) };
        }
        Ok(left)
    }

    fn unary(&mut self) -> Parsed<Expr> {
        let start = self.here();
        if self.eat("-") {
            let term = Term::Negate(self.nested(Self::unary)?.into());
            return Ok(Expr { term, span: self.since(start) });
        }
        let mut subject = self.primary()?;
        while self.eat("[") {
            self.deepen()?;
            let term = self.subscript(subject.into())?;
            self.expect("]", "an index is `data[0]`, and a slice `data[0:4]`")?;
            subject = Expr { term, span: self.since(start) };
        }
        Ok(subject)
    }

    fn subscript(&mut self, subject: Box<Expr>) -> Parsed<Term> {
        let from =
            if matches!(self.word(), ":" | "..") { None } else { Some(Box::new(self.expr()?)) };
        match (self.eat(":") || self.eat(".."), from) {
            (false, Some(index)) => Ok(Term::Index(subject, index)),
            (_, from) => {
                let to = if self.word() == "]" { None } else { Some(Box::new(self.expr()?)) };
                Ok(Term::Slice(subject, from, to))
            }
        }
    }

    fn primary(&mut self) -> Parsed<Expr> {
        let start = self.here();
        let term = match self.peek().clone() {
            Token::Int(int) => Term::Int(int),
            Token::Duration(nanoseconds) => Term::Duration(nanoseconds),
            Token::Str(bytes) => Term::Str(bytes),
            Token::Variable(name) => Term::Variable(name.to_owned()),
            Token::Word("true") => Term::Bool(true),
            Token::Word("false") => Term::Bool(false),
            Token::Word(name) if *self.peek_second() != Token::Symbol("(") => {
                Term::Field(name.to_owned())
            }
            _ => return Ok(Expr { term: self.bracketed()?, span: self.since(start) }),
        };
        Ok(Expr { term, span: self.advance() })
    }

    /// A parenthesised expression, a list or a call.
    fn bracketed(&mut self) -> Parsed<Term> {
        if self.eat("(") {
            let inner = self.expr()?;
            self.expect(")", "close the parenthesis, or add an operator")?;
            Ok(inner.term)
        } else if self.eat("[") {
            self.list("]", Self::expr).map(Term::List)
        } else {
            let function = self.name("an expression", EXPRESSION)?;
            self.advance();
            Ok(Term::Call(function, self.list(")", Self::expr)?))
        }
    }
}
