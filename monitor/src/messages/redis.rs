//! RESP 2 and 3: where each command and reply starts, and which command a reply answers.

use std::collections::VecDeque;

use super::{Chunk, Out, Reader, Toward};
use crate::event::MessageKind::{RedisCommand, RedisReply};
use crate::event::{MessageKind, Missing, Value};

pub(super) const KINDS: [MessageKind; 2] = [RedisCommand, RedisReply];

/// How many words of a command are kept, and how much of each.
const WORDS: usize = 8;
const WORD_LIMIT: usize = 256;

const BLOCKING: &str = "BLMOVE BLMPOP BLPOP BRPOP BRPOPLPUSH BZMPOP BZPOPMAX BZPOPMIN WAIT WAITAOF";
/// After these, replies no longer follow commands one for one.
const STREAMING: &str =
    "MONITOR PSUBSCRIBE PUNSUBSCRIBE SSUBSCRIBE SUBSCRIBE SUNSUBSCRIBE UNSUBSCRIBE";

#[derive(Debug, Default)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent, and each is read alone")]
pub(super) struct Redis {
    commands: Side,
    replies: Side,
    /// The start and the length of each of the first words of the command that is being read.
    words: Vec<(Vec<u8>, usize)>,
    /// The commands that await a reply, oldest first, and the one whose reply is being read.
    pending: VecDeque<(Vec<u8>, u64)>,
    answered: Option<(Vec<u8>, u64)>,
    count: u64,
    is_streaming: bool,
    /// Whether the connection was seen to begin.
    pub(super) is_whole: bool,
    /// Any text looks like an inline command, so only a server's new connection may start with one.
    pub(super) allows_inline: bool,
    /// Whether the client has sent something that was not taken for a command.
    has_skipped: bool,
}

#[derive(Debug, Default)]
struct Side {
    stage: Stage,
    line: Vec<u8>,
    /// How many more values the current command or reply has, at any depth.
    owed: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Stage {
    /// Waiting for a call that starts with a message.
    #[default]
    Seeking,
    Line,
    /// In a string, of which this much is left with its line break.
    Bulk(u64),
    /// No message can follow.
    Over,
    /// Any message can.
    Blind(Missing),
}

/// The line that starts a value.
enum Head<'a> {
    Simple,
    Error(&'a [u8]),
    Bulk(u64),
    /// With how many values follow.
    Aggregate(u64),
    /// A push or an attribute, which answers nothing.
    Aside(u64),
}

impl Reader for Redis {
    fn read(&mut self, chunk: &mut Chunk<'_>, toward: Toward, may_wait: bool, out: &mut Out<'_>) {
        let kind = KINDS[usize::from(toward == Toward::Client)];
        while !chunk.is_empty() {
            if may_wait && self.is_unasked(*chunk) {
                return;
            }
            let stage = self.side(toward).stage;
            let step = match stage {
                Stage::Over => break,
                Stage::Blind(cause) => Err(cause),
                Stage::Seeking if !self.may_start(*chunk, toward) => {
                    self.has_skipped |= toward == Toward::Server;
                    break;
                }
                Stage::Bulk(left) => self.bulk(chunk, left, toward, out),
                _ => self.line(chunk, toward, out),
            };
            let Err(cause) = step else { continue };
            *self.side(toward) = Side::default();
            if cause != Missing::Protocol || self.has_spoken() {
                self.side(toward).stage = Stage::Blind(cause);
                out.doubt(kind, cause);
            }
            break;
        }
        chunk.skip(u64::MAX);
    }
}

impl Redis {
    pub(super) fn has_spoken(&self) -> bool {
        self.count > 0
    }

    pub(super) fn heap_size(&self) -> usize {
        self.pending.len() * 2 * size_of::<(Vec<u8>, u64)>()
            + self.commands.line.capacity()
            + self.replies.line.capacity()
    }

    /// Whether `chunk` starts a reply for which no command waits.
    fn is_unasked(&self, chunk: Chunk<'_>) -> bool {
        let Side { stage, line, owed } = &self.replies;
        let is_between = matches!(stage, Stage::Seeking | Stage::Line) && line.is_empty();
        let is_paired =
            !self.is_streaming && (self.has_spoken() || self.is_whole && !self.has_skipped);
        let is_reply = chunk.seen().first().is_some_and(|first| b"+-:$*%~_,#(=".contains(first));
        is_between && *owed == 0 && self.pending.is_empty() && is_paired && is_reply
    }

    fn side(&mut self, toward: Toward) -> &mut Side {
        match toward {
            Toward::Server => &mut self.commands,
            Toward::Client => &mut self.replies,
        }
    }

    fn may_start(&self, chunk: Chunk<'_>, toward: Toward) -> bool {
        match (chunk.seen().first(), toward) {
            // What sendfile sends to a client that has given no command is something else.
            (None, _) => !chunk.is_spliced || toward == Toward::Server || self.has_spoken(),
            (Some(first), Toward::Server) => {
                let is_text = first.is_ascii_alphabetic() || b"\r\n\t \"'".contains(first);
                *first == b'*' || self.allows_inline && is_text
            }
            (Some(first), Toward::Client) => self.has_spoken() || b"+-:$*".contains(first),
        }
    }

    fn line(
        &mut self,
        chunk: &mut Chunk<'_>,
        toward: Toward,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        let side = self.side(toward);
        side.stage = Stage::Line;
        if !chunk.read_line(&mut side.line)? {
            return Ok(());
        }
        let mut line = std::mem::take(&mut side.line);
        match toward {
            Toward::Server => self.command_line(line.trim_ascii(), out)?,
            Toward::Client => self.reply_line(line.trim_ascii_end(), out)?,
        }
        line.clear();
        self.side(toward).line = line;
        Ok(())
    }

    fn command_line(&mut self, line: &[u8], out: &mut Out<'_>) -> Result<(), Missing> {
        match (self.commands.owed, line.first(), head(line)) {
            (0, Some(b'*'), Some(Head::Aggregate(count))) => {
                (self.commands.owed, self.words) = (count, Vec::new())
            }
            (0, Some(b'*'), _) => return Err(Missing::Protocol),
            (0, ..) if !self.has_spoken() && is_http(line) => {
                (self.commands.stage, self.replies.stage) = (Stage::Over, Stage::Over);
            }
            (0, ..) => {
                self.words = inline_words(line)
                    .iter()
                    .take(WORDS)
                    .map(|word| (word[..word.len().min(WORD_LIMIT)].to_vec(), word.len()))
                    .collect();
                return self.command(out);
            }
            (_, _, Some(Head::Bulk(len))) => {
                self.commands.owed -= 1;
                self.commands.stage = Stage::Bulk(len.saturating_add(2));
                // One more than is kept takes the bytes of all the rest.
                self.words.truncate(WORDS);
                self.words.push((Vec::new(), usize::try_from(len).unwrap_or(usize::MAX)));
            }
            _ => return Err(Missing::Protocol),
        }
        Ok(())
    }

    fn bulk(
        &mut self,
        chunk: &mut Chunk<'_>,
        left: u64,
        toward: Toward,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        if let (Toward::Server, Some((word, len))) = (toward, self.words.last_mut())
            && (*len - word.len()) as u64 == left.saturating_sub(2)
        {
            word.extend(chunk.seen().iter().take((*len).min(WORD_LIMIT) - word.len()));
        }
        let left = chunk.skip(left);
        self.side(toward).stage = if left == 0 { Stage::Line } else { Stage::Bulk(left) };
        if toward == Toward::Server && left == 0 && self.commands.owed == 0 {
            self.command(out)
        } else {
            Ok(())
        }
    }

    fn command(&mut self, out: &mut Out<'_>) -> Result<(), Missing> {
        let words = std::mem::take(&mut self.words);
        let Some(((name, len), arguments)) = words.split_first() else { return Ok(()) };
        if name.len() < (*len).min(WORD_LIMIT) {
            return Err(Missing::Payload);
        }
        let name = name.to_ascii_uppercase();
        let is_in = |names: &str| names.split(' ').any(|own| own.as_bytes() == name);
        let has = |wanted: &str| {
            arguments.iter().any(|(word, _)| word.eq_ignore_ascii_case(wanted.as_bytes()))
        };
        let is_blocking = is_in(BLOCKING) || is_in("XREAD XREADGROUP") && has("BLOCK");
        let replicates = is_in("SYNC PSYNC");
        self.is_streaming |= replicates || is_in(STREAMING) || is_in("CLIENT") && has("REPLY");
        let is_answered =
            !(self.is_streaming || is_in("SHUTDOWN") || is_in("REPLCONF") && has("ACK"));
        self.count += 1;
        let key = arguments.first().map_or(Value::None, |(seen, len)| Value::string(seen, *len));
        let number = if is_answered { self.count.into() } else { Value::None };
        out.emit(RedisCommand, &[name[..].into(), key, is_blocking.into(), number]);
        if is_answered {
            self.pending.push_back((name, self.count));
        }
        // A snapshot follows, and then the server's own commands.
        if replicates {
            self.replies.stage = Stage::Over;
        }
        Ok(())
    }

    fn reply_line(&mut self, line: &[u8], out: &mut Out<'_>) -> Result<(), Missing> {
        let head = head(line).ok_or(Missing::Protocol)?;
        let (is_first, has_spoken) = (self.replies.owed == 0, self.has_spoken());
        let error = match head {
            // Without a command to go by, only the code in capitals tells this from other text.
            Head::Error(text)
                if !has_spoken && !text.iter().take(3).all(u8::is_ascii_uppercase) =>
            {
                return Err(Missing::Protocol);
            }
            Head::Error(text) => Some(text),
            _ => None,
        };
        let is_reply = is_first && !matches!(head, Head::Aside(_));
        if is_reply && !has_spoken && self.is_whole && self.has_skipped {
            out.doubt(RedisCommand, Missing::Protocol);
        }
        if is_first {
            self.answered = is_reply.then(|| self.pending.pop_front()).flatten();
        }
        if is_reply || error.is_some() {
            let unpaired =
                if self.is_streaming { Value::None } else { Value::Unknown(Missing::Field) };
            let (name, number) = self
                .answered
                .as_ref()
                .map_or((unpaired, unpaired), |(name, number)| (name[..].into(), (*number).into()));
            out.emit(RedisReply, &[error.map_or(Value::None, Value::from), name, number]);
        }
        let side = &mut self.replies;
        side.owed = match head {
            Head::Aside(count) => side.owed.saturating_add(count),
            Head::Aggregate(count) => side.owed.saturating_sub(1).saturating_add(count),
            _ => side.owed.saturating_sub(1),
        };
        if let Head::Bulk(len) = head {
            side.stage = Stage::Bulk(len.saturating_add(2));
        }
        Ok(())
    }
}

fn head(line: &[u8]) -> Option<Head<'_>> {
    let (marker, rest) = line.split_first()?;
    let count = || str::from_utf8(rest).ok()?.parse::<u64>().ok();
    Some(match marker {
        b'+' | b':' | b'_' | b',' | b'#' | b'(' => Head::Simple,
        b'-' => Head::Error(rest),
        b'$' if rest == b"-1" => Head::Simple,
        b'*' if rest == b"-1" => Head::Aggregate(0),
        b'$' | b'=' => Head::Bulk(count()?),
        b'*' | b'~' => Head::Aggregate(count()?),
        b'%' => Head::Aggregate(count()?.checked_mul(2)?),
        b'>' => Head::Aside(count()?),
        b'|' => Head::Aside(count()?.checked_mul(2)?),
        _ => return None,
    })
}

fn is_http(line: &[u8]) -> bool {
    matches!(
        line.rsplit(|&byte| byte == b' ').next(),
        Some(b"HTTP/1.0" | b"HTTP/1.1" | b"HTTP/2.0")
    )
}

/// The words of an inline command, without their quotes and escapes.
fn inline_words(mut line: &[u8]) -> Vec<Vec<u8>> {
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
