//! From text to a syntax tree.

pub(crate) mod ast;
mod definition;
mod diagnostic;
mod expr;
mod file;
mod formula;
mod function;
mod lexer;
mod parser;
mod source;
mod system;

pub use diagnostic::Diagnostic;
pub(crate) use diagnostic::{Fault, closest, renderer};
pub(crate) use file::{parse, parse_expr, parse_pattern};
pub(crate) use formula::KEYWORDS;
pub(crate) use parser::NESTING_LIMIT;
pub use source::{Location, Source};
pub(crate) use source::{Sources, Span};
pub use system::is_host_name;
