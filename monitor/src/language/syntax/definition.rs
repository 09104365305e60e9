//! The grammar of definitions, parameters and `use`.

use super::ast::{Body, Definition, Expr, File, Name, Parameter, Use};
use super::lexer::Token;
use super::parser::{Parsed, Parser};

const DEFINITION: &str = "write `let $NAME = EXPR`, `pattern NAME($x, ...) = PATTERN` or `formula NAME($x, ...) = FORMULA`";
const PARAMETER: &str = "a parameter is `$name`, or with a default `$name = 200ms`";
const REQUIREMENT: &str = r#"write `require EXPR else "what to do"`"#;
const USE: &str =
    r#"write `use "FILE"`, or `use NAME(ARGUMENT, ...) [as NAME] [with EXPR] [except EXPR]`"#;

impl Parser<'_> {
    /// What follows `starter`, which is `let`, `pattern` or `formula`.
    pub(super) fn definition(&mut self, starter: &str) -> Parsed<Definition> {
        let start = self.here();
        let (name, parameters) = if starter == "let" {
            let Name { text, span } = self.variable(DEFINITION)?;
            (Name { text: format!("${text}"), span }, Vec::new())
        } else {
            (self.name("a name", DEFINITION)?, self.parameters()?)
        };
        self.expect("=", DEFINITION)?;
        let body = self.nested(|parser| match starter {
            "let" => parser.expr().map(Body::Value),
            "pattern" => parser.pattern().map(Body::Pattern),
            _ => parser.formula().map(Body::Formula),
        })?;
        Ok(Definition { name, parameters, body, extent: self.extent(start) })
    }

    pub(super) fn parameters(&mut self) -> Parsed<Vec<Parameter>> {
        let parameter = |parser: &mut Self| {
            let name = parser.variable(PARAMETER)?;
            Ok(Parameter { name, default: parser.eat("=").then(|| parser.expr()).transpose()? })
        };
        if self.eat("(") { self.list(")", parameter) } else { Ok(Vec::new()) }
    }

    fn variable(&mut self, help: &str) -> Parsed<Name> {
        match *self.peek() {
            Token::Variable(text) => Ok(Name { text: text.to_owned(), span: self.advance() }),
            _ => Err(self.expected("a name with `$`", &[], help)),
        }
    }

    pub(super) fn requirements(&mut self) -> Parsed<Vec<(Expr, String)>> {
        let mut all = Vec::new();
        while self.eat("require") {
            let test = self.expr()?;
            self.expect("else", REQUIREMENT)?;
            let help = self.string().ok_or_else(|| self.expected("a string", &[], REQUIREMENT))?;
            all.push((test, help.text));
        }
        Ok(all)
    }

    /// What follows `use`.
    pub(super) fn usage(&mut self, file: &mut File, is_block: bool) -> Parsed<()> {
        if !is_block && let Some(path) = self.string() {
            file.includes.push(path);
            return Ok(());
        }
        let start = self.here();
        self.modules.push(self.word());
        let target = self.atom("a property", USE)?;
        let alias = self.eat("as").then(|| self.name("a name", USE)).transpose()?;
        let with = self.eat("with").then(|| self.expr()).transpose()?;
        let except = self.eat("except").then(|| self.expr()).transpose()?;
        file.uses.push(Use { target, alias, is_block, with, except, extent: self.extent(start) });
        Ok(())
    }

    /// A string, if that comes next.
    pub(super) fn string(&mut self) -> Option<Name> {
        let Token::Str(bytes) = self.peek() else { return None };
        Some(Name { text: String::from_utf8_lossy(bytes).into_owned(), span: self.advance() })
    }
}
