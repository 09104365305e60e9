//! Commands as they are typed into telnet.

use std::ops::Range;

use crate::protocol::chunk::Chunk;
use crate::protocol::parser::{CallInfo, Hint};

/// How many bytes are kept until a reply shows whether they were commands.
const KEPT_LIMIT: usize = 4096;

/// Bytes from a client that count as commands only if the server then replies as Redis does.
#[derive(Debug, Default)]
pub(super) enum Unconfirmed {
    #[default]
    Nothing,
    /// Everything that the client has sent.
    Kept(KeptCalls),
    /// Text that cannot be read from its start.
    Skipped,
}

#[derive(Debug, Default)]
pub(super) struct KeptCalls {
    bytes: Vec<u8>,
    /// For each call, where its bytes lie and its time.
    calls: Vec<(Range<usize>, u64)>,
}

impl KeptCalls {
    /// Each call, with its time.
    pub(super) fn calls(&self) -> impl Iterator<Item = (Chunk<'_>, u64)> {
        self.calls.iter().map(|(range, time)| (Chunk::whole(&self.bytes[range.clone()]), *time))
    }
}

impl Unconfirmed {
    /// Keeps a call that the client made at `time`, on a connection whose server has sent nothing yet.
    pub(super) fn keep(&mut self, chunk: Chunk<'_>, time: u64) {
        if matches!(self, Self::Nothing) {
            *self = Self::Kept(KeptCalls::default());
        }
        match self {
            Self::Kept(KeptCalls { bytes, calls })
                if chunk.is_whole() && bytes.len() + chunk.seen().len() <= KEPT_LIMIT =>
            {
                calls.push((bytes.len()..bytes.len() + chunk.seen().len(), time));
                bytes.extend(chunk.seen());
            }
            _ => *self = Self::Skipped,
        }
    }

    /// Skips a call that cannot be read from the start of a command, noting only whether it is text.
    pub(super) fn skip(&mut self, seen: &[u8]) {
        let is_text = seen.ends_with(b"\n") && may_start(seen);
        *self = if is_text { Self::Skipped } else { Self::Nothing };
    }

    pub(super) fn heap_size(&self) -> usize {
        let Self::Kept(KeptCalls { bytes, calls }) = self else { return 0 };
        bytes.capacity() + size_of_val(&calls[..])
    }
}

/// Whether the first bytes that a server gets are a command, even if it never replies.
///
/// Logs and metrics are lines of text too, but end without a carriage return.
pub(super) fn needs_no_reply(seen: &[u8], call: CallInfo) -> bool {
    let first = seen.split_inclusive(|&byte| byte == b'\n').next().unwrap_or_default();
    call.is_server
        && match call.hint {
            Hint::None => first.ends_with(b"\r\n"),
            Hint::Contested => false,
            Hint::Served => true,
        }
}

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
pub(super) fn may_start(seen: &[u8]) -> bool {
    seen.first().is_some_and(|first| first.is_ascii_alphabetic() || b"\r\n\t \"'".contains(first))
}
