//! Memory layouts. None has padding, so each can be read from bytes and written as bytes.

pub mod calls;
pub mod filter;
pub mod functions;
pub mod ignoring;
pub mod maps;
pub mod offsets;
pub mod operations;
pub mod record;
pub mod survey;
