//! Lines of JSON that are safe to show in a terminal.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::ser::Formatter;

pub(crate) fn write_json(line: &mut Vec<u8>, record: &impl Serialize) -> io::Result<()> {
    write_json_value(line, record)?;
    line.push(b'\n');
    Ok(())
}

/// As [`write_json`], for a part of a line.
pub(crate) fn write_json_value(line: &mut Vec<u8>, value: &impl Serialize) -> io::Result<()> {
    Ok(value.serialize(&mut serde_json::Serializer::with_formatter(line, EscapingFormatter))?)
}

/// Escapes DEL, the C1 controls and direction marks, which JSON allows in a string but a terminal obeys.
struct EscapingFormatter;

impl Formatter for EscapingFormatter {
    fn write_string_fragment<W: ?Sized + Write>(
        &mut self,
        writer: &mut W,
        mut text: &str,
    ) -> io::Result<()> {
        let is_active = |c| matches!(c, '\u{7f}'..='\u{9f}' | '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        // Without an early exit, the compiler tests many bytes at once.
        if text.bytes().fold(0, u8::max) >= 0x7f {
            while let Some((at, c)) = text.char_indices().find(|&(_, c)| is_active(c)) {
                write!(writer, "{}\\u{:04x}", &text[..at], u32::from(c))?;
                text = &text[at + c.len_utf8()..];
            }
        }
        writer.write_all(text.as_bytes())
    }
}
