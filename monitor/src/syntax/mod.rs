//! From text to a syntax tree.

pub(crate) mod ast;
mod diagnostic;
mod expr;
mod file;
mod formula;
mod function;
mod lexer;
mod parser;
mod source;

pub use diagnostic::Diagnostic;
pub(crate) use diagnostic::{Fault, closest, renderer};
pub(crate) use file::parse;
pub(crate) use formula::KEYWORDS;
pub(crate) use source::Span;
pub use source::{Location, Source};
