//! Shows untrusted bytes as inert text.

use std::fmt::{self, Write};

/// Displays bytes as the inside of a string literal of the property language.
///
/// Control characters, invisible characters and invalid UTF-8 become escapes, so the text can
/// neither drive a terminal nor disguise itself.
///
/// ```
/// assert_eq!(monitor::Escaped(b"ok\r\n\x1b[2J").to_string(), r"ok\r\n\x1b[2J");
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Escaped<'a>(pub &'a [u8]);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hex = |f: &mut fmt::Formatter<'_>, bytes: &[u8]| {
            bytes.iter().try_for_each(|byte| write!(f, "\\x{byte:02x}"))
        };
        for chunk in self.0.utf8_chunks() {
            for c in chunk.valid().chars() {
                match c {
                    '\n' | '\r' | '\t' | '"' | '\\' => write!(f, "{}", c.escape_default())?,
                    // `escape_debug` leaves a character alone exactly when it is printable.
                    c if c == '\'' || c.escape_debug().len() == 1 => f.write_char(c)?,
                    c => hex(f, c.encode_utf8(&mut [0; 4]).as_bytes())?,
                }
            }
            hex(f, chunk.invalid())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::Escaped;

    #[test]
    fn only_printable_text_passes() {
        let text = "café's \u{9b}2J \u{202e}txt \u{7f}\0";
        assert_eq!(
            Escaped(text.as_bytes()).to_string(),
            r"café's \xc2\x9b2J \xe2\x80\xaetxt \x7f\x00"
        );
        assert_eq!(Escaped(b"\xff\"\\").to_string(), r#"\xff\"\\"#);
    }
}
