//! The grammar of a file: declarations, definitions and properties, or a bare formula.

use super::ast::{
    Declaration, Expr, File, Form, Formula, Logic, Name, Pattern, Property, Recall, Unit,
};
use super::lexer::Token;
use super::parser::{Parsed, Parser};
use super::{Fault, KEYWORDS, closest};
use crate::event::Type;

const PROPERTY: &str = r#"write `property NAME ["description"] [with EXPR] [per UNIT] [on PATTERN, ...] check FORMULA`"#;
const DECLARATION: &str =
    "write `event NAME(FIELD: TYPE, ...)`, where a type is `int`, `str` or `bool`";
const CLAUSES: &[&str] = &["with", "per", "on", "sync", "check", "monitor", "decide"];

/// The words that start a top-level item. All but the first two can also name a kind.
const STARTERS: [&str; 10] =
    ["property", "event", "function", "let", "pattern", "formula", "use", "fact", "system", "link"];

/// Parses a specification. `source` is the index that its spans will carry.
pub(crate) fn parse(text: &str, source: usize) -> Parsed<File> {
    let (mut parser, mut file) = (Parser::new(text, source)?, File::default());
    while *parser.peek() != Token::End {
        let is_block = parser.at_block() && parser.eat("block");
        let starter = parser.word();
        if parser.at_declaration() {
            parser.advance();
            match starter {
                "event" => file.declarations.push(parser.declaration()?),
                "function" => file.functions.push(parser.function()?),
                "use" => parser.usage(&mut file, is_block)?,
                "fact" => file.facts.push(parser.fact()?),
                "system" => file.systems.push(parser.system(is_block)?),
                "link" => parser.link(&mut file)?,
                "property" => {
                    let name = parser.name("the property's name", PROPERTY)?;
                    file.properties.push(Property { is_block, ..parser.property(Some(name))? });
                }
                _ => file.definitions.push(parser.definition(starter)?),
            }
        } else if file.properties.is_empty()
            && file.systems.is_empty()
            && !parser.at_misspelt_starter()
        {
            file.properties.push(parser.property(None)?);
        } else {
            let words = [&["and", "or", "until", "unless", "since"], &STARTERS[..]].concat();
            let help = "join formulae with `and`, `or` or `->`, and start each property with `property NAME`";
            return Err(parser.expected("an operator or `property`", &words, help));
        }
    }
    file.modules.extend(parser.modules.into_iter().map(str::to_owned));
    Ok(file)
}

pub(crate) fn parse_expr(text: &str, source: usize) -> Parsed<Expr> {
    let mut parser = Parser::new(text, source)?;
    let expr = parser.expr()?;
    parser.end("join tests with `and` or `or`").map(|()| expr)
}

/// Parses a list of patterns into a file with one property, which has them as its `on` clause.
pub(crate) fn parse_pattern(text: &str, source: usize) -> Parsed<File> {
    let mut parser = Parser::new(text, source)?;
    let start = parser.here();
    let on = parser.patterns()?;
    parser.end(
        "patterns combine with `not`, `and` and `or`; tests go inside, as in `send(fd == 1)`",
    )?;
    let formula = Formula { form: Form::Const(true), span: parser.since(start) };
    let property = Property::plain(on, formula, parser.extent(start));
    let modules = parser.modules.into_iter().map(str::to_owned).collect();
    Ok(File { properties: vec![property], modules, ..File::default() })
}

impl Parser<'_> {
    fn end(&self, help: &str) -> Parsed<()> {
        if *self.peek() == Token::End {
            Ok(())
        } else {
            Err(self.expected("the end", &["and", "or"], help))
        }
    }

    fn at_block(&self) -> bool {
        self.word() == "block"
            && matches!(self.peek_second(), Token::Word("property" | "use" | "system"))
    }

    pub(super) fn at_declaration(&self) -> bool {
        match (self.word(), self.peek_second()) {
            _ if self.at_block() => true,
            ("property" | "event" | "function", _)
            | ("let", Token::Variable(_))
            | ("use" | "link", Token::Str(_)) => true,
            (starter, Token::Word(name)) => STARTERS.contains(&starter) && !KEYWORDS.contains(name),
            _ => false,
        }
    }

    fn at_misspelt_starter(&self) -> bool {
        matches!(self.peek_second(), Token::Word(_))
            && !KEYWORDS.contains(&self.word())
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
        let first = name.as_ref().map_or(self.here(), |name| name.span);
        let parameters = if name.is_some() { self.parameters()? } else { Vec::new() };
        let description = name.as_ref().and_then(|_| self.string()).map(|string| string.text);
        let start = self.here();
        let requirements = if name.is_some() { self.requirements()? } else { Vec::new() };
        let (mut with, mut unit, mut on) = (None, None, Vec::new());
        let (mut key, mut entry, mut sync) = (None, None, None);
        let logic = loop {
            match self.word() {
                "with" if with.is_none() => with = Some(self.after_keyword(Self::expr)?),
                "per" if unit.is_none() => {
                    unit = Some(self.after_keyword(Self::unit)?);
                    key = (unit == Some(Unit::Key)).then(|| self.key()).transpose()?;
                    let is_typed = unit == Some(Unit::Thread) && self.eat("from");
                    entry = is_typed.then(|| self.pattern()).transpose()?;
                }
                "sync" if sync.is_none() && name.is_some() => {
                    sync = Some(self.after_keyword(Self::sync)?)
                }
                "on" if on.is_empty() => on = self.after_keyword(Self::patterns)?,
                clause @ ("with" | "per" | "on") => {
                    let message = format!("`{clause}` is given twice");
                    return Err(Fault::new(self.here(), message, "merge the two clauses"));
                }
                _ if self.eat("check") => break Logic::Linear,
                _ if self.eat("decide") => break Logic::Earliest,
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
            parameters,
            description,
            requirements,
            with,
            is_block: false,
            unit: unit.unwrap_or(Unit::Process),
            key,
            entry,
            sync,
            on,
            logic,
            formula,
            extent: self.extent(start),
            span: self.since(first),
        })
    }

    fn key(&mut self) -> Parsed<Expr> {
        if KEYWORDS.contains(&self.word()) && !matches!(self.word(), "not" | "property") {
            return Err(self.expected("an expression", &[], "write it like `per key path`"));
        }
        self.expr()
    }

    fn sync(&mut self) -> Parsed<(Pattern, Recall)> {
        let pattern = self.pattern()?;
        let recall = Recall::named(self.word()).inspect(|_| _ = self.advance());
        Ok((pattern, recall.unwrap_or(Recall::Resetting)))
    }

    fn patterns(&mut self) -> Parsed<Vec<Pattern>> {
        let mut all = vec![self.pattern()?];
        while self.eat(",") {
            all.push(self.pattern()?);
        }
        Ok(all)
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
