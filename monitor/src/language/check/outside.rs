//! `env` and `file`, which give a specification a value that is not on the command line.

use std::fs::File;
use std::hash::BuildHasher;
use std::io::Read;

use foldhash::fast::FixedState;
use memchr::memmem::find;

use super::expr::TypedExpr;
use super::fields::Place;
use super::{Checked, Checker};
use crate::event::{Escaped, named};
use crate::language::logic::Expr;
use crate::language::syntax::{Fault, Span, ast};

/// How many bytes `file` reads.
const FILE_LIMIT: u64 = 1 << 20;

named! {
    /// Where a value comes from.
    pub(super) enum Outside {
        Variable = "env",
        File = "file",
    }
}

/// A value that `env` or `file` has given, and what the property does with it.
pub(super) struct OutsideValue {
    bytes: Vec<u8>,
    is_needle: bool,
    is_in_path: bool,
}

impl Checker<'_> {
    /// Reads the value now. An empty value is refused, since it is more likely a mistake than a secret.
    pub(super) fn read_outside(
        &mut self,
        source: Outside,
        arguments: &[ast::Expr],
        span: Span,
    ) -> Checked<Expr> {
        let name = match arguments {
            [name] => Some(self.expr(name, Place::Formula)?),
            _ => None,
        };
        let Some(name) = name.as_ref().and_then(TypedExpr::literal) else {
            let message = format!("`{}` takes one string", source.name());
            return Err(Fault::new(
                span,
                message,
                r#"write `env("TOKEN")` or `file("token.txt")`"#,
            ));
        };
        let value = match source {
            Outside::Variable => self.variable_value(name, span)?,
            Outside::File => self.file_value(name, span)?,
        };
        // A reload compares wordings, and must notice a new value.
        self.expansion.wording.push_str(&FixedState::default().hash_one(&value).to_string());
        let constant = Expr::constant(&value[..]);
        self.outside.push(OutsideValue { bytes: value, is_needle: false, is_in_path: false });
        Ok(constant)
    }

    fn variable_value(&self, name: &[u8], span: Span) -> Checked<Vec<u8>> {
        let value = self.modules.surroundings.variable(name).filter(|value| !value.is_empty());
        value.map(<[u8]>::to_vec).ok_or_else(|| {
            let name = Escaped(name);
            let help = format!("sudo drops most variables; use `onlooker run --sudo`, or `sudo --preserve-env={name}`");
            Fault::new(span, format!("the environment variable {name} is not set, or is empty"), help)
        })
    }

    /// The file's bytes, without a final line break.
    fn file_value(&self, name: &[u8], span: Span) -> Checked<Vec<u8>> {
        let refuse = |cause: String| {
            let message = format!("cannot take a value from {}: {cause}", Escaped(name));
            Fault::new(span, message, "give a file that holds only the value")
        };
        if !self.modules.surroundings.reads_files {
            return Err(refuse("no file can be read here".into()));
        }
        // A pipe can be read only once, however often the value is used.
        let (path, mut known) = (self.absolute(name, span)?, self.modules.values.borrow_mut());
        if let Some(value) = known.get(&path) {
            return Ok(value.clone());
        }
        let mut value = Vec::new();
        let read =
            File::open(&path).and_then(|file| file.take(FILE_LIMIT + 1).read_to_end(&mut value));
        if read.map_err(|error| refuse(error.to_string()))? as u64 > FILE_LIMIT {
            return Err(refuse("it is larger than 1 MiB".into()));
        }
        while value.pop_if(|last| b"\r\n".contains(last)).is_some() {}
        if value.is_empty() {
            return Err(refuse("it is empty".into()));
        }
        known.insert(path, value.clone());
        Ok(value)
    }

    /// Notes that a value from outside is part of `path`, and so most likely no secret.
    pub(super) fn note_path(&mut self, path: &[u8]) {
        for value in self.outside.iter_mut().filter(|value| find(path, &value.bytes).is_some()) {
            value.is_in_path = true;
        }
    }

    /// Notes that a value from outside is searched for, as part of `needle`.
    pub(super) fn note_needle(&mut self, needle: &Expr) {
        let Expr::Const(needle) = needle else { return };
        let needle = needle.get().as_bytes().unwrap_or_default();
        for value in self.outside.iter_mut().filter(|value| find(needle, &value.bytes).is_some()) {
            value.is_needle = true;
        }
    }

    /// The values from outside that reports must not show.
    pub(super) fn secrets(&self) -> Vec<Vec<u8>> {
        /// A shorter value would be hidden in much that has nothing to do with it.
        const SHORTEST: usize = 4;
        let is_secret = |value: &&OutsideValue| {
            value.is_needle || !value.is_in_path && value.bytes.len() >= SHORTEST
        };
        self.outside.iter().filter(is_secret).map(|value| value.bytes.clone()).collect()
    }
}
