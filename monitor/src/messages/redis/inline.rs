//! Commands as they are typed into telnet.

/// The words of an inline command, without their quotes and escapes.
pub(super) fn words(mut line: &[u8]) -> Vec<Vec<u8>> {
    let (mut words, mut word, mut quote) = (Vec::new(), None, None);
    while let Some((&byte, rest)) = line.split_first() {
        let hex = rest
            .strip_prefix(b"x")
            .and_then(|digits| u8::from_str_radix(str::from_utf8(digits.get(..2)?).ok()?, 16).ok());
        let (taken, skipped) = match (quote, byte) {
            (None, _) if byte.is_ascii_whitespace() => {
                words.extend(word.take());
                line = rest;
                continue;
            }
            (None, b'"' | b'\'') => {
                quote = Some(byte);
                (None, 0)
            }
            (Some(b'"'), b'\\') if hex.is_some() => (hex, 3),
            (Some(open), b'\\') if open == b'"' || rest.starts_with(b"'") => {
                (rest.first().copied(), rest.len().min(1))
            }
            _ if quote.take_if(|open| *open == byte).is_some() => (None, 0),
            _ => (Some(byte), 0),
        };
        word.get_or_insert_with(Vec::new).extend(taken);
        line = &rest[skipped..];
    }
    words.extend(word);
    words
}

/// Whether a call can start an inline command, or an empty line before one.
pub(super) fn may_start(first: u8) -> bool {
    first.is_ascii_alphabetic() || b"\r\n\t \"'".contains(&first)
}
