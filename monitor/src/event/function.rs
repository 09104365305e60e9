//! Functions whose calls and returns are events.
//!
//! ```
//! use monitor::function::{Shape, Start};
//!
//! let spec = monitor::Spec::parse(r#"function getenv(key: str) -> ptr in "libc.so.6""#)?;
//! let getenv = &spec.functions()[0];
//! assert_eq!(getenv.start, Start::Symbol("getenv".into()));
//! assert_eq!(getenv.arguments[0].shape, Shape::Str);
//! # Ok::<(), monitor::Diagnostic>(())
//! ```

use std::fmt;

use super::{Escaped, Kind, Type};

/// A `function` declaration. It displays in the syntax of a specification.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Function {
    /// The value of the field `function` in its events.
    pub name: String,
    /// Its first arguments, of which there are at most six.
    pub arguments: Vec<Parameter>,
    /// Its result, if that is declared.
    pub result: Option<Parameter>,
    /// The path of the program or library that has the function, or only that file's name.
    pub file: Vec<u8>,
    /// Where the function is in that file.
    pub start: Start,
}

/// Where a function starts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Start {
    /// At the symbol of this name.
    Symbol(Vec<u8>),
    /// At this address, as `nm` and `objdump` show it.
    Address(u64),
}

/// An argument or a result.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Parameter {
    /// The name of its field, or `_` if it has none.
    pub name: String,
    /// How it is read.
    pub shape: Shape,
}

/// How an argument or a result is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shape {
    /// As an integer, from the low bits of its register.
    Int {
        /// 8, 16, 32 or 64.
        bits: u8,
        /// Whether the highest of those bits is a sign.
        signed: bool,
    },
    /// As a Boolean, from the low byte.
    Bool,
    /// As the address of a string that a NUL ends.
    Str,
    /// As the address of this many bytes.
    Bytes(Length),
}

/// The length of a buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Length {
    /// This many bytes.
    Fixed(u32),
    /// The value of the argument at this position, from 0.
    Argument(u8),
    /// The value of the result, so that the buffer is read only on return.
    Result,
}

impl Function {
    /// Whether a parameter cannot have this name, since it means something else in an event.
    pub(crate) fn is_reserved(name: &str) -> bool {
        // These lists must not grow. A parameter with the name of a newer common field hides that field.
        ["time", "pid", "tid", "name", "exe", "argv", "uid", "parent", "function"].contains(&name)
            || ["event", "incomplete", "redacted", "true", "false", "not"].contains(&name)
            || name.ends_with("_base64")
    }

    /// The fields that its parameters give an event of `kind`.
    pub(crate) fn fields(&self, kind: Kind) -> impl Iterator<Item = (&str, Type)> {
        let is_return = kind == Kind::Return;
        let parameters = self.arguments.iter().chain(self.result.iter().filter(move |_| is_return));
        parameters
            .filter(move |Parameter { name, shape }| {
                name != "_" && (is_return || *shape != Shape::Bytes(Length::Result))
            })
            .map(|Parameter { name, shape }| match shape {
                Shape::Int { .. } => (name.as_str(), Type::Int),
                Shape::Bool => (name.as_str(), Type::Bool),
                Shape::Str | Shape::Bytes(_) => (name.as_str(), Type::Str),
            })
    }

    fn describe(&self, Parameter { name, shape }: &Parameter) -> String {
        let length =
            |of: Option<&Parameter>| format!("{name}: bytes[{}]", of.map_or("", |of| &of.name));
        match *shape {
            Shape::Int { bits, signed } => {
                format!("{name}: {}{bits}", if signed { 'i' } else { 'u' })
            }
            Shape::Bool => format!("{name}: bool"),
            Shape::Str => format!("{name}: str"),
            Shape::Bytes(Length::Fixed(count)) => format!("{name}: bytes[{count}]"),
            Shape::Bytes(Length::Argument(index)) => length(self.arguments.get(usize::from(index))),
            Shape::Bytes(Length::Result) => length(self.result.as_ref()),
        }
    }
}

impl fmt::Display for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let arguments: Vec<_> =
            self.arguments.iter().map(|argument| self.describe(argument)).collect();
        write!(f, "function {}({})", self.name, arguments.join(", "))?;
        if let Some(result) = &self.result {
            write!(f, " -> {}", self.describe(result))?;
        }
        write!(f, " in \"{}\"", Escaped(&self.file))?;
        match &self.start {
            Start::Symbol(symbol) if symbol == self.name.as_bytes() => Ok(()),
            Start::Symbol(symbol) => write!(f, " at \"{}\"", Escaped(symbol)),
            Start::Address(address) => write!(f, " at {address:#x}"),
        }
    }
}
