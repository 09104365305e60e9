//! What the user gets: reports and listings, and the views of a session while it runs.

pub(crate) mod report;
pub(crate) mod views;
