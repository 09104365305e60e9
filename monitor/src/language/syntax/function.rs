//! The grammar of a function's declaration.

use super::Fault;
use super::ast::{Function, Name, Reading};
use super::lexer::Token;
use super::parser::{Parsed, Parser};
use crate::event::function::{Length, Shape, Start};

const FUNCTION: &str =
    r#"write `function NAME(ARGUMENT: TYPE, ...) [-> TYPE] in "FILE" [at ADDRESS]`"#;
const TYPES: &str = "the types are i8 to i64, u8 to u64, ptr, bool, str and bytes[LENGTH]; C's int is i32, and its long i64";
const ADDRESS: Shape = Shape::Int { bits: 64, signed: false };

impl Parser<'_> {
    /// What follows the word `function`.
    pub(super) fn function(&mut self) -> Parsed<Function> {
        let name = self.name("the name of a function", FUNCTION)?;
        let arguments = if self.eat("(") { self.list(")", Self::parameter)? } else { Vec::new() };
        let result = if self.eat("->") { Some(self.result()?) } else { None };
        self.expect("in", FUNCTION)?;
        let file = self.text("the path or name of a program or library, in quotes")?;
        let start =
            if self.eat("at") { self.start()? } else { Start::Symbol(name.text.clone().into()) };
        Ok(Function { name, arguments, result, file, start })
    }

    fn parameter(&mut self) -> Parsed<(Name, Reading)> {
        let name = self.name("the name of an argument", FUNCTION)?;
        if name.text == "_" && self.word() != ":" {
            return Ok((name, Reading::Settled(ADDRESS)));
        }
        self.expect(":", FUNCTION)?;
        Ok((name, self.reading()?))
    }

    fn result(&mut self) -> Parsed<(Name, Reading)> {
        if *self.peek_second() == Token::Symbol(":") {
            return self.parameter();
        }
        Ok((Name { text: "result".to_owned(), span: self.here() }, self.reading()?))
    }

    fn reading(&mut self) -> Parsed<Reading> {
        let shape = match (self.word(), self.word().split_at_checked(1)) {
            ("ptr", _) => ADDRESS,
            ("bool", _) => Shape::Bool,
            ("str", _) => Shape::Str,
            ("bytes", _) => return self.buffer(),
            (_, Some((sign @ ("i" | "u"), bits @ ("8" | "16" | "32" | "64")))) => {
                Shape::Int { bits: bits.parse().unwrap_or(64), signed: sign == "i" }
            }
            _ => return Err(self.expected("a type", &[], TYPES)),
        };
        self.advance();
        Ok(Reading::Settled(shape))
    }

    fn buffer(&mut self) -> Parsed<Reading> {
        const BUFFER: &str = "write `bytes[16]`, or name what holds the length, as in `bytes[size]` or `bytes[result]`";
        self.advance();
        self.expect("[", BUFFER)?;
        let reading = match *self.peek() {
            Token::Int(count) => {
                let span = self.advance();
                let count = count
                    .try_into()
                    .map_err(|_| Fault::new(span, "this buffer is too long", BUFFER))?;
                Reading::Settled(Shape::Bytes(Length::Fixed(count)))
            }
            _ => Reading::BytesOf(self.name("a length", BUFFER)?),
        };
        self.expect("]", BUFFER)?;
        Ok(reading)
    }

    fn start(&mut self) -> Parsed<Start> {
        if let Token::Int(address) = *self.peek()
            && let Ok(address) = address.try_into()
        {
            self.advance();
            return Ok(Start::Address(address));
        }
        self.text("an address, or a symbol in quotes").map(Start::Symbol)
    }

    fn text(&mut self, what: &str) -> Parsed<Vec<u8>> {
        match self.peek().clone() {
            Token::Str(text) if !text.is_empty() && !text.contains(&0) => {
                self.advance();
                Ok(text)
            }
            _ => Err(self.expected(what, &[], FUNCTION)),
        }
    }
}
