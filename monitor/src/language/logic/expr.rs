//! Typed expressions.

use super::{Choices, Network, Regex, Under, Var};
use crate::event::{Field, Owned, Symbol, Type, Value, named};
use crate::language::syntax::ast::{Arithmetic, Connective, Relation};

/// Two expressions are equal when they compute the same thing in the same way.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Expr {
    Const(Owned),
    Read(Read),
    Var(Var),
    Not(Box<Expr>),
    Junction(Connective, Vec<Expr>),
    Arithmetic(Arithmetic, Box<Expr>, Box<Expr>),
    Relation(Relation, Box<Expr>, Box<Expr>),
    /// A subject, and the values that it may equal.
    In(Box<Expr>, Choices),
    /// `among`, with a list that is a literal.
    Among(Box<Expr>, Box<[Network]>),
    Matches(Box<Expr>, Regex),
    StreamContains(Layer, Box<Expr>),
    Under(Box<Under>),
    Index(Box<Expr>, Box<Expr>),
    Slice(Box<Expr>, Box<Expr>, Option<Box<Expr>>),
    Call(Function, Vec<Expr>),
}

/// Something that an expression takes from the event.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Read {
    Field(Field),
    /// A Boolean field, which is false when absent.
    Flag(Field),
    /// A field of the event, or else of its process.
    Identity(Field),
    Own(Symbol),
    OwnFlag(Symbol),
    Data,
    Seen,
    Len,
}

named! {
    /// Which bytes of a connection are searched.
    pub(crate) enum Layer {
        /// The bytes that the calls sent or received.
        Stream = "stream",
        /// The bytes before encryption, which cannot be read from ciphertext.
        Plaintext = "plaintext",
    }
}

named! {
    pub(crate) enum Function {
        Int = "int",
        Hex = "hex",
        Str = "str",
        Size = "size",
        Lower = "lower",
        Upper = "upper",
        Trim = "trim",
        Find = "find",
        Before = "before",
        After = "after",
        U8 = "u8",
        Be16 = "be16",
        Be32 = "be32",
        Be64 = "be64",
        Le16 = "le16",
        Le32 = "le32",
        Le64 = "le64",
        Json = "json",
        Among = "among",
        Under = "under",
        Dirname = "dirname",
        Join = "join",
        Without = "without",
        Header = "header",
        AmongHosts = "among_hosts",
    }
}

impl Function {
    /// The types that each argument may have, and the type of the result.
    pub(crate) fn signature(self) -> (&'static [&'static [Type]], Type) {
        use Type::{Bool, Int, Json, List, Str};
        match self {
            Self::Int => (&[&[Str, Int]], Int),
            Self::Hex => (&[&[Str]], Int),
            Self::Str => (&[&[Int, Str]], Str),
            Self::Size => (&[&[Str, List]], Int),
            Self::Lower | Self::Upper | Self::Trim | Self::Dirname => (&[&[Str]], Str),
            Self::Find => (&[&[Str], &[Str]], Int),
            Self::Before | Self::After => (&[&[Str], &[Str]], Str),
            Self::U8
            | Self::Be16
            | Self::Be32
            | Self::Be64
            | Self::Le16
            | Self::Le32
            | Self::Le64 => (&[&[Str], &[Int]], Int),
            Self::Json => (&[&[Str], &[Str]], Json),
            Self::Among => (&[&[Str], &[List, Str]], Bool),
            Self::AmongHosts => (&[&[Str, List], &[List, Str]], Bool),
            Self::Under => (&[&[Str], &[Str, List]], Bool),
            Self::Without => (&[&[List], &[List]], List),
            Self::Join | Self::Header => (&[&[List], &[Str]], Str),
        }
    }

    /// How many bytes the function reads, if it reads an integer at an offset.
    pub(crate) fn width(self) -> Option<usize> {
        match self {
            Self::U8 => Some(1),
            Self::Be16 | Self::Le16 => Some(2),
            Self::Be32 | Self::Le32 => Some(4),
            Self::Be64 | Self::Le64 => Some(8),
            _ => None,
        }
    }

    pub(crate) fn usage(self) -> String {
        let arguments = match self {
            Self::Find | Self::Before | Self::After => r#"data, "text""#,
            Self::Json => r#"data, "/pointer""#,
            Self::Among => r#"peer, ["10.0.0.0/8", "127.0.0.1:5432"]"#,
            Self::AmongHosts => r#"host, ["example.org", "*.example.org"]"#,
            Self::Header => r#""user-agent""#,
            Self::Under => r#"path, "/etc/ssl""#,
            Self::Str => "pid",
            Self::Dirname => "path",
            Self::Without => r#"fds, ["0", "1", "2"]"#,
            Self::Join => r#"argv, " ""#,
            _ if self.signature().0.len() == 2 => "data, OFFSET",
            _ => "data",
        };
        format!("{}({arguments})", self.name())
    }
}

impl Expr {
    pub(crate) fn constant<'v>(value: impl Into<Value<'v>>) -> Self {
        Self::Const(Owned::new(value.into()))
    }

    pub(crate) fn operands(&self) -> Vec<&Self> {
        match self {
            Self::Const(_) | Self::Read(_) | Self::Var(_) => Vec::new(),
            Self::Not(only)
            | Self::Among(only, _)
            | Self::Matches(only, _)
            | Self::StreamContains(_, only) => vec![only],
            Self::Junction(_, all) | Self::Call(_, all) => all.iter().collect(),
            Self::Arithmetic(_, left, right)
            | Self::Relation(_, left, right)
            | Self::Index(left, right) => {
                vec![left, right]
            }
            Self::Under(under) => [&under.subject].into_iter().chain(&under.aliases).collect(),
            Self::In(subject, options) => [&**subject].into_iter().chain(options.iter()).collect(),
            Self::Slice(subject, from, to) => {
                [subject, from].into_iter().chain(to).map(|part| &**part).collect()
            }
        }
    }

    /// Whether this expression or any inside it passes `test`.
    pub(crate) fn any(&self, test: &mut impl FnMut(&Self) -> bool) -> bool {
        test(self) || self.operands().into_iter().any(|operand| operand.any(test))
    }

    pub(crate) fn vars(&self) -> Vec<Var> {
        let mut vars = Vec::new();
        self.any(&mut |expr| {
            if let Self::Var(var) = expr {
                vars.push(*var);
            }
            false
        });
        vars
    }

    /// Whether the expression is a plain copy of a field that redaction does not remove.
    pub(crate) fn is_harmless(&self) -> bool {
        matches!(self, Self::Read(Read::Field(field) | Read::Flag(field)) if *field != Field::Data)
            || matches!(self, Self::Read(Read::Identity(field)) if *field != Field::Argv)
    }

    pub(crate) fn reads_event(&self) -> bool {
        self.any(&mut |expr| matches!(expr, Self::Read(_) | Self::StreamContains(..)))
    }
}
