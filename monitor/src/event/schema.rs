//! The types of fields, and the kinds of event that a user declares.

use std::fmt;

/// Declares an enum together with the name that each variant has in specifications and traces.
macro_rules! named {
    ($(#[$meta:meta])* $vis:vis enum $type:ident { $($(#[$doc:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        $vis enum $type { $($(#[$doc])* $variant,)* }

        #[allow(dead_code, reason = "not every private enum needs all three")]
        impl $type {
            /// Every variant, in order.
            $vis const ALL: &[Self] = &[$(Self::$variant,)*];

            /// Its name in specifications and traces.
            $vis const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// The variant of that name.
            #[inline]
            $vis fn named(name: &str) -> Option<Self> {
                match name { $($name => Some(Self::$variant),)* _ => None }
            }
        }
    };
}
pub(crate) use named;

/// As [`named`], where each variant also has a row of a table, which `row()` gives.
macro_rules! table {
    ($(#[$meta:meta])* $vis:vis enum $type:ident: $row:ty { $($(#[$doc:meta])* $variant:ident = $name:literal => $value:expr,)* }) => {
        $crate::event::named! { $(#[$meta])* $vis enum $type { $($(#[$doc])* $variant = $name,)* } }

        impl $type {
            /// Its row of the table.
            #[doc(hidden)]
            #[inline]
            pub fn row(self) -> &'static $row {
                static ROWS: [$row; $type::ALL.len()] = [$($value,)*];
                &ROWS[self as usize]
            }
        }
    };
}
pub(crate) use table;

/// The static type of a field or an expression.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    /// `true` or `false`.
    Bool,
    /// An integer.
    Int,
    /// A string of bytes.
    Str,
    /// A list of strings.
    List,
    /// Whatever a JSON document turns out to hold.
    Json,
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bool => "a Boolean",
            Self::Int => "an integer",
            Self::Str => "a string",
            Self::List => "a list of strings",
            Self::Json => "a JSON value",
        })
    }
}

/// A kind of the user's own: `event login(user: str, tries: int)`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Declared {
    pub(crate) name: String,
    pub(crate) fields: Vec<(String, Type)>,
}

impl Declared {
    pub(crate) fn type_of(&self, field: &str) -> Option<Type> {
        self.fields.iter().find(|(name, _)| name == field).map(|&(_, ty)| ty)
    }
}
