//! Checks literals for fields that take only certain values. A misspelt value would never match, and so
//! pass every `never`.

use syscalls::{Errno, Sysno};

use super::expr::TypedExpr;
use super::fields::Place;
use super::{Checked, Checker};
use crate::event::{Escaped, Field, VIAS};
use crate::language::logic::{Expr, Read};
use crate::language::syntax::{Fault, Span, closest};

/// C has a second name for these errors.
const ALIASES: [(&str, &str); 3] =
    [("EWOULDBLOCK", "EAGAIN"), ("ENOTSUP", "EOPNOTSUPP"), ("EDEADLOCK", "EDEADLK")];
/// Error numbers from this one up never leave the kernel.
const FIRST_INTERNAL_ERRNO: i32 = 512;

impl Checker<'_> {
    /// Refuses a literal `value` that `field` never has.
    pub(super) fn require_possible(
        &self,
        field: &TypedExpr,
        value: &TypedExpr,
        place: Place<'_>,
    ) -> Checked<()> {
        if let (Expr::Read(Read::Own(name)), Some(text)) = (&field.expr, value.literal())
            && self.is_verdict_or_census(place)
        {
            return self.require_verdict_literal(name, &Escaped(text).to_string(), value.span);
        }
        let (&Expr::Read(Read::Field(field)), Some(text)) = (&field.expr, value.literal()) else {
            return Ok(());
        };
        let (possible, help): (Vec<_>, _) = match (field, place) {
            (Field::Function, Place::Probed(..)) => (
                self.functions.iter().map(|function| function.name.as_str()).collect(),
                Some(r#"declare it, as in `function getenv(key: str) in "libc.so.6"`"#),
            ),
            (_, Place::Declared(_) | Place::Probed(..)) => return Ok(()),
            (_, Place::Any | Place::Key)
                if self.declared.iter().any(|kind| kind.type_of(field.name()).is_some()) =>
            {
                return Ok(());
            }
            (Field::Via, _) => (VIAS.to_vec(), None),
            (Field::ShutBy, Place::BuiltIn(_)) => (vec!["peer", "self"], None),
            (Field::Errno, Place::BuiltIn(_)) => (
                (1..FIRST_INTERNAL_ERRNO).filter_map(|number| Errno::new(number).name()).collect(),
                Some(r#"write its name as errno(3) does, such as "ENOENT""#),
            ),
            (Field::Call, Place::BuiltIn(_)) => (
                Sysno::iter().map(|call| call.name()).collect(),
                Some(r#"write its name as strace does, such as "openat""#),
            ),
            _ => return Ok(()),
        };
        let text = Escaped(text).to_string();
        if possible.contains(&text.as_str()) {
            return Ok(());
        }
        let message = format!("`{}` is never \"{text}\"", field.name());
        let meant = ALIASES
            .iter()
            .find(|(alias, _)| *alias == text)
            .map_or(text.as_str(), |(_, name)| name);
        Err(match (help, closest(meant, &possible)) {
            (Some(help), None) => Fault::new(value.span, message, help),
            _ => Fault::unknown(value.span, message, meant, &possible),
        })
    }

    fn require_verdict_literal(&self, field: &str, text: &str, span: Span) -> Checked<()> {
        const TESTABLE: [&str; 3] = ["violated", "satisfied", "undecided"];
        let message = format!("`verdict` is never \"{text}\"");
        match (field, text) {
            ("property", _) => self.require_property(text, span),
            ("verdict", "inconclusive") => {
                let help = "an inconclusive verdict could be any, so a test of it is unknown; \
                            count them with `total(NAME, inconclusive)`";
                Err(Fault::new(span, message, help))
            }
            ("verdict", _) if !TESTABLE.contains(&text) => {
                Err(Fault::unknown(span, message, text, &TESTABLE))
            }
            _ => Ok(()),
        }
    }
}
