//! The cursor over tokens that the grammar's rules share.

use super::ast::{Connective, Extent, Name};
use super::lexer::{Token, tokens};
use super::source::SIZE_LIMIT;
use super::{Fault, Span, closest};
use crate::event::Escaped;

/// How deep formulae and expressions may nest. Later passes recurse, so this protects the stack.
pub(crate) const NESTING_LIMIT: usize = 200;

pub(super) type Parsed<T> = Result<T, Fault>;

pub(super) struct Parser<'s> {
    text: &'s str,
    tokens: Vec<(Token<'s>, Span)>,
    at: usize,
    depth: usize,
    /// The greatest depth since [`Parser::extent`] was last called.
    deepest: usize,
    /// The words seen before the dot of a name or after `use`, which may be library modules.
    pub(super) modules: Vec<&'s str>,
}

impl<'s> Parser<'s> {
    pub(super) fn new(text: &'s str, source: usize) -> Parsed<Self> {
        if text.len() > SIZE_LIMIT {
            let (start, help) = (Span { source, ..Span::default() }, "split it into several files");
            return Err(Fault::new(start, "this specification is larger than 1 MiB", help));
        }
        let tokens = tokens(text, source)?;
        Ok(Self { text, tokens, at: 0, depth: 0, deepest: 0, modules: Vec::new() })
    }

    pub(super) fn peek(&self) -> &Token<'s> {
        &self.tokens[self.at].0
    }

    pub(super) fn peek_second(&self) -> &Token<'s> {
        self.tokens.get(self.at + 1).map_or(&Token::End, |(token, _)| token)
    }

    /// The next token if it is a word or a symbol, and otherwise the empty string.
    pub(super) fn word(&self) -> &'s str {
        match *self.peek() {
            Token::Word(text) | Token::Symbol(text) => text,
            _ => "",
        }
    }

    /// Where the next token is.
    pub(super) fn here(&self) -> Span {
        self.tokens[self.at].1
    }

    /// From `start` to the last token taken.
    pub(super) fn since(&self, start: Span) -> Span {
        start.to(self.tokens[self.at.saturating_sub(1)].1)
    }

    /// The text and nesting depth of the tokens taken from `start` on.
    pub(super) fn extent(&mut self, start: Span) -> Extent {
        let taken =
            self.tokens[..self.at].iter().rev().take_while(|(_, span)| span.start >= start.start);
        let wording = taken.flat_map(|(_, span)| [&self.text[span.range()], "\n"]).collect();
        Extent { wording, depth: std::mem::take(&mut self.deepest) }
    }

    pub(super) fn advance(&mut self) -> Span {
        let span = self.here();
        self.at = (self.at + 1).min(self.tokens.len() - 1);
        span
    }

    pub(super) fn eat(&mut self, word: &str) -> bool {
        let found = self.word() == word;
        if found {
            self.advance();
        }
        found
    }

    pub(super) fn expect(&mut self, word: &str, help: &str) -> Parsed<()> {
        if self.eat(word) {
            Ok(())
        } else {
            Err(self.expected(&format!("`{word}`"), &[word], help))
        }
    }

    pub(super) fn name(&mut self, what: &str, help: &str) -> Parsed<Name> {
        match *self.peek() {
            Token::Word(text) => Ok(Name { text: text.to_owned(), span: self.advance() }),
            _ => Err(self.expected(what, &[], help)),
        }
    }

    /// Parses `NAME` or `MODULE.NAME`.
    pub(super) fn path(&mut self, what: &str, help: &str) -> Parsed<Name> {
        let (module, first) = (self.word(), self.name(what, help)?);
        if self.word() != "." || !matches!(self.peek_second(), Token::Word(_)) {
            return Ok(first);
        }
        self.advance();
        self.modules.push(module);
        let last = self.name(what, help)?;
        Ok(Name { text: format!("{module}.{}", last.text), span: first.span.to(last.span) })
    }

    /// An error at the next token. It suggests one of `words` if that was probably meant.
    pub(super) fn expected(&self, what: &str, words: &[&str], help: &str) -> Fault {
        let found = match self.peek() {
            Token::End => "the end of the text".to_owned(),
            Token::Str(_) => "a string".to_owned(),
            _ => format!("`{}`", Escaped(self.text[self.here().range()].as_bytes())),
        };
        let meant = match *self.peek() {
            Token::Word(word) => {
                closest(word, words).filter(|meant| *meant != word && meant.len() > 1)
            }
            _ => None,
        };
        let help =
            meant.map_or_else(|| help.to_owned(), |meant| format!("did you mean `{meant}`?"));
        Fault::new(self.here(), format!("expected {what}, found {found}"), help)
    }

    /// Runs `rule` one level deeper. Levels that it adds with [`Parser::deepen`] end with it.
    pub(super) fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let depth = self.depth;
        let parsed = self.deepen().and_then(|()| rule(self));
        self.depth = depth;
        parsed
    }

    pub(super) fn deepen(&mut self) -> Parsed<()> {
        self.depth += 1;
        self.deepest = self.deepest.max(self.depth);
        if self.depth > NESTING_LIMIT {
            let message = format!("nested more than {NESTING_LIMIT} levels deep");
            return Err(Fault::new(self.here(), message, "split the property, or use recursion"));
        }
        Ok(())
    }

    /// One operand, or several joined by `connective`.
    pub(super) fn junction<T>(
        &mut self,
        connective: Connective,
        operand: impl Fn(&mut Self) -> Parsed<T>,
        join: impl FnOnce(Connective, Vec<T>, Span) -> T,
    ) -> Parsed<T> {
        let start = self.here();
        let first = operand(self)?;
        if self.word() != connective.word() {
            return Ok(first);
        }
        let mut operands = vec![first];
        while self.eat(connective.word()) {
            operands.push(operand(self)?);
        }
        Ok(join(connective, operands, self.since(start)))
    }

    /// Elements separated by commas, up to and including `close`.
    pub(super) fn list<T>(
        &mut self,
        close: &str,
        element: impl Fn(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let mut elements = Vec::new();
        while !self.eat(close) {
            elements.push(element(self)?);
            if !self.eat(",") && self.word() != close {
                let help = format!("separate items with `,` and close the list with `{close}`");
                let operators = ["starts", "ends", "contains", "and", "or", "in"];
                return Err(self.expected(&format!("`,` or `{close}`"), &operators, &help));
            }
        }
        Ok(elements)
    }
}
