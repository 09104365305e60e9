//! The grammar of what spans hosts: facts, systems and links.

use super::Fault;
use super::ast::{Atom, Expr, Fact, File, Form, Formula, Name, Property, Quantifier, System, Unit};
use super::parser::{Parsed, Parser};

const FACT: &str =
    "write `fact NAME on HOST = PATTERN`, or `fact NAME on HOST = from PATTERN until PATTERN`";
const SYSTEM: &str =
    r#"write `system NAME ["description"] [on HOST] round DURATION check FORMULA`"#;
const LINK: &str = "write `link HOST -> HOST`";
const HOST: &str =
    r#"a host is a word, or in quotes up to 63 letters, digits, `_`, `-` and `.`, as in "web-1""#;

/// Whether `name` is a valid name for a host.
pub fn is_host_name(name: &str) -> bool {
    (1..64).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte))
}

impl Parser<'_> {
    pub(super) fn fact(&mut self) -> Parsed<Fact> {
        let name = self.name("the name of a fact", FACT)?;
        self.expect("on", FACT)?;
        let host = self.host()?;
        self.expect("=", FACT)?;
        let is_span = self.eat("from");
        let start = self.fact_pattern()?;
        let end = is_span.then(|| self.expect("until", FACT).and_then(|()| self.fact_pattern()));
        Ok(Fact { name, host, start, end: end.transpose()? })
    }

    /// Parses a fact's pattern into the property `on PATTERN check never any`, which needs exactly the
    /// events that match.
    fn fact_pattern(&mut self) -> Parsed<Property> {
        let start = self.here();
        let (pattern, span) = (self.pattern()?, self.since(start));
        let any = Atom { name: Name { text: "any".into(), span }, items: Vec::new(), span };
        let any = Formula { form: Form::Atom(any), span };
        let formula = Formula { form: Form::Every(Quantifier::Never, None, any.into()), span };
        let plain = Property::plain(vec![pattern], formula, self.extent(start));
        Ok(Property { is_block: true, unit: Unit::Run, ..plain })
    }

    pub(super) fn system(&mut self, is_block: bool) -> Parsed<System> {
        let name = self.name("the name of a system", SYSTEM)?;
        let description = self.string().map(|string| string.text);
        let (mut host, mut round): (_, Option<Expr>) = (None, None);
        loop {
            match self.word() {
                "on" if host.is_none() && self.eat("on") => host = Some(self.host()?),
                "round" if round.is_none() && self.eat("round") => round = Some(self.duration()?),
                "check" if round.is_some() || is_block => break,
                "check" => return Err(self.expected("`round`", &[], SYSTEM)),
                _ => return Err(self.expected("`check`", &["on", "round", "check"], SYSTEM)),
            }
        }
        self.advance();
        Ok(System { name, description, is_block, host, round, formula: self.formula()? })
    }

    pub(super) fn link(&mut self, file: &mut File) -> Parsed<()> {
        let from = self.host()?;
        self.expect("->", LINK)?;
        file.links.push([from, self.host()?]);
        Ok(())
    }

    fn host(&mut self) -> Parsed<Name> {
        let name = self.string().map_or_else(|| self.name("a host", HOST), Ok)?;
        if is_host_name(&name.text) && !matches!(self.word(), "-" | ".") {
            Ok(name)
        } else {
            Err(Fault::new(name.span, "this is not the name of a host", HOST))
        }
    }
}
