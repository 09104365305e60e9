//! The front end: from the text of a specification to checked definitions, and what expressions mean.

pub(crate) mod check;
pub(crate) mod eval;
pub(crate) mod hierarchy;
pub(crate) mod logic;
pub(crate) mod modules;
pub(crate) mod syntax;
