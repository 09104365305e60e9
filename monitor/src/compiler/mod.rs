//! From a checked definition to the automata that monitors run, and the evidence that they need.

pub(crate) mod letters;
pub(crate) mod needs;
pub(crate) mod program;
pub(crate) mod synthesis;
