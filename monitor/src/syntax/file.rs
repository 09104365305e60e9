//! The grammar of a file: declarations and properties, or a bare formula.

use super::ast::{Declaration, File, Logic, Name, Property, Unit};
use super::lexer::Token;
use super::parser::{Parsed, Parser};
use super::{Fault, closest};
use crate::event::Type;

const PROPERTY: &str = r#"write `property NAME ["description"] [with EXPR] [per UNIT] [on PATTERN, ...] check FORMULA`"#;
const DECLARATION: &str =
    "write `event NAME(FIELD: TYPE, ...)`, where a type is `int`, `str` or `bool`";
const CLAUSES: &[&str] = &["with", "per", "on", "check", "monitor"];

pub(crate) fn parse(text: &str) -> Parsed<File> {
    let mut parser = Parser::new(text)?;
    let mut file = File { declarations: Vec::new(), functions: Vec::new(), properties: Vec::new() };
    while *parser.peek() != Token::End {
        if parser.eat("event") {
            file.declarations.push(parser.declaration()?);
        } else if parser.eat("function") {
            file.functions.push(parser.function()?);
        } else if parser.eat("property") {
            let name = parser.name("the property's name", PROPERTY)?;
            file.properties.push(parser.property(Some(name))?);
        } else if file.properties.is_empty() && !parser.at_misspelt_keyword() {
            file.properties.push(parser.property(None)?);
        } else {
            let words = ["and", "or", "until", "unless", "since", "property", "event", "function"];
            let help = "join formulae with `and`, `or` or `->`, and start each property with `property NAME`";
            return Err(parser.expected("an operator or `property`", &words, help));
        }
    }
    Ok(file)
}

impl Parser<'_> {
    fn at_misspelt_keyword(&self) -> bool {
        matches!(self.peek_second(), Token::Word(_))
            && !super::KEYWORDS.contains(&self.word())
            && matches!(
                closest(self.word(), &["property", "event", "function", "eventually"]),
                Some("property" | "event" | "function")
            )
    }

    fn declaration(&mut self) -> Parsed<Declaration> {
        let name = self.name("the name of a kind", DECLARATION)?;
        let fields = if self.eat("(") { self.list(")", Self::field)? } else { Vec::new() };
        Ok(Declaration { name, fields })
    }

    fn field(&mut self) -> Parsed<(Name, Type)> {
        let name = self.name("the name of a field", DECLARATION)?;
        self.expect(":", DECLARATION)?;
        let ty = match self.word() {
            "int" => Type::Int,
            "str" => Type::Str,
            "bool" => Type::Bool,
            _ => return Err(self.expected("a type", &["int", "str", "bool"], DECLARATION)),
        };
        self.advance();
        Ok((name, ty))
    }

    /// What follows a property's name. Without a name, `check` can be left out too.
    fn property(&mut self, name: Option<Name>) -> Parsed<Property> {
        let description = match self.peek() {
            Token::Str(text) if name.is_some() => Some(String::from_utf8_lossy(text).into_owned()),
            _ => None,
        };
        if description.is_some() {
            self.advance();
        }
        let start = self.here();
        let (mut with, mut unit, mut on) = (None, None, Vec::new());
        let logic = loop {
            match self.word() {
                "with" if with.is_none() => with = Some(self.after_keyword(Self::expr)?),
                "per" if unit.is_none() => unit = Some(self.after_keyword(Self::unit)?),
                "on" if on.is_empty() => {
                    while on.is_empty() || self.word() == "," {
                        on.push(self.after_keyword(Self::pattern)?);
                    }
                }
                clause @ ("with" | "per" | "on") => {
                    let message = format!("`{clause}` is given twice");
                    return Err(Fault::new(self.here(), message, "merge the two clauses"));
                }
                _ if self.eat("check") => break Logic::Linear,
                _ if self.eat("monitor") => break Logic::Branching,
                _ if name.is_none() && with.is_none() && unit.is_none() && on.is_empty() => {
                    break Logic::Linear;
                }
                _ => return Err(self.expected("`check`", CLAUSES, PROPERTY)),
            }
        };
        let formula = self.formula()?;
        Ok(Property {
            name,
            description,
            with,
            unit: unit.unwrap_or(Unit::Process),
            on,
            logic,
            formula,
            wording: self.wording(start),
        })
    }

    fn after_keyword<T>(&mut self, rule: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        self.advance();
        rule(self)
    }

    fn unit(&mut self) -> Parsed<Unit> {
        let names: Vec<_> = Unit::ALL.iter().map(|unit| unit.name()).collect();
        let help = format!("expected one of: {}", names.join(", "));
        let unit =
            Unit::named(self.word()).ok_or_else(|| self.expected("a unit", &names, &help))?;
        self.advance();
        Ok(unit)
    }
}
