//! Colours and plurals, for text that people read.

use super::Output;

/// A count with its noun, as in "1 event" or "2 processes".
pub(crate) fn counted(count: u64, noun: &str) -> String {
    let plural = if noun.ends_with('s') { "es" } else { "s" };
    format!("{count} {noun}{}", if count == 1 { "" } else { plural })
}

/// `text` in bold, in the colour of this ANSI number, if `output` takes colours.
pub(crate) fn painted(output: &Output, colour: u8, text: &str) -> String {
    if output.has_colour { format!("\x1b[1;{colour}m{text}\x1b[0m") } else { text.to_owned() }
}

pub(crate) const RED: u8 = 91;
pub(crate) const GREEN: u8 = 92;
pub(crate) const YELLOW: u8 = 93;
pub(crate) const BLUE: u8 = 94;
pub(crate) const MAGENTA: u8 = 95;
pub(crate) const CYAN: u8 = 96;
pub(crate) const DIM: u8 = 90;
pub(crate) const PLAIN: u8 = 39;
