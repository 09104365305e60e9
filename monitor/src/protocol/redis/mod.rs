//! Redis: follows both directions of a connection from one command or reply to the next.

mod commands;
mod inline;
mod pending;
mod replies;
mod resp;
#[cfg(test)]
mod sample;
mod session;
mod subscriptions;

use memchr::memmem;

use super::chunk::{Chunk, agrees};
use super::http2;
use super::kinds::{MessageKind, MessageKinds, MessageSchema};
use super::lateness::Place;
use super::output::Out;
use super::parser::{CallInfo, Claim, Hint, Origin, Parser, ProtocolSwitch, SkippedCalls, Toward};
use super::registry::{Protocol, Transport};
use crate::event::{Missing, Type, Value};
use commands::Commands;
use inline::Unconfirmed;
use pending::Pending;
use replies::Replies;
use resp::{Head, is_marker};

pub(super) const KINDS: &[MessageSchema] = &[
    MessageSchema::question(
        "redis_command",
        &[
            ("command", Type::Str),
            ("key", Type::Str),
            ("blocking", Type::Bool),
            ("number", Type::Int),
            ("held", Type::Bool),
        ],
    ),
    MessageSchema::answer(
        "redis_reply",
        &[("error", Type::Str), ("command", Type::Str), ("number", Type::Int)],
    ),
];

pub(super) const COMMAND: MessageKind = MessageKind::declared("redis_command");
pub(super) const REPLY: MessageKind = MessageKind::declared("redis_reply");

pub(super) const PROTOCOL: Protocol = Protocol {
    name: "redis",
    transports: &[Transport::Stream],
    kinds: MessageKinds::of(&[COMMAND, REPLY]),
    may_be_inside: |_| true,
    new: |_| Box::<Redis>::default(),
    #[cfg(test)]
    sample: |_| sample::SAMPLE,
};

/// Each message between the nodes of a cluster starts with this.
const CLUSTER_BUS: &[u8] = b"RCmb";

/// The parser of Redis's protocol.
#[derive(Debug, Default)]
struct Redis {
    commands: Commands,
    replies: Replies,
    pending: Pending,
    /// The state of each direction: toward the server, and toward the client.
    sides: [Side; 2],
    unconfirmed: Unconfirmed,
    /// Whether the server has replied to a skipped line, so that the next line is taken for an inline
    /// command.
    is_typed: bool,
}

#[derive(Clone, Copy, Debug, Default)]
struct Side {
    stage: Stage,
    skipped: SkippedCalls,
    /// Whether the last call that was passed over is known to have ended inside a value.
    is_inside: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Stage {
    /// No message has been found, and the bytes may be of another protocol.
    #[default]
    Seeking,
    Reading,
    /// No message can follow.
    Over,
    /// Messages may follow, but the parser has lost its place and cannot find them.
    Lost(Missing),
}

impl Parser for Redis {
    fn feed(
        &mut self,
        chunk: &mut Chunk<'_>,
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Option<ProtocolSwitch> {
        while !chunk.is_empty() {
            if call.may_wait && self.is_unasked(*chunk, call) {
                break;
            }
            let whole = *chunk;
            match self.step(chunk, call, out) {
                Ok(()) => {}
                Err(Missing::Protocol) if self.is_foreign() => {
                    *chunk = whole;
                    self.skip(chunk, call, out);
                }
                Err(cause) => {
                    self.lose(call.toward, cause, out);
                    chunk.skip_all();
                }
            }
        }
        None
    }

    fn claim(&self) -> Claim {
        match (self.has_had_command(), self.sides.map(|side| side.stage)) {
            (true, [_, Stage::Reading]) => Claim::Confirmed,
            (true, _) => Claim::Tentative,
            (false, [Stage::Over, Stage::Over]) => Claim::Refused,
            (false, _) => Claim::None,
        }
    }

    fn restart(&mut self) {
        *self = Self::default();
    }

    fn owed(&self) -> MessageKinds {
        MessageKinds::from(REPLY).only_if(self.pending.next().is_some())
    }

    fn may_answer(&self, _: MessageKinds) -> bool {
        self.pending.next().is_some()
            || matches!(self.stage(Toward::Client), Stage::Reading | Stage::Lost(_))
    }

    fn place(&self) -> Place {
        Place::of(|toward| match (self.stage(toward), toward) {
            (Stage::Lost(_), _) => true,
            (Stage::Over, _) => toward == Toward::Client && self.has_had_command(),
            (_, Toward::Server) => !self.commands.is_between(),
            (_, Toward::Client) => !self.replies.is_between(),
        })
    }

    fn heap_size(&self) -> usize {
        let lines = self.commands.heap_size() + self.replies.heap_size();
        self.pending.heap_size() + self.unconfirmed.heap_size() + lines
    }
}

impl Redis {
    fn has_had_command(&self) -> bool {
        self.pending.has_had_command()
    }

    /// Stops parsing, because the conversation is in another protocol.
    fn rule_out(&mut self) {
        self.sides = [Side { stage: Stage::Over, ..Side::default() }; 2];
        self.unconfirmed = Unconfirmed::Nothing;
    }

    fn stage(&self, toward: Toward) -> Stage {
        self.sides[toward as usize].stage
    }

    /// Whether bytes that are not RESP mean another protocol, rather than that the parser has lost its
    /// place.
    fn is_foreign(&self) -> bool {
        !self.has_had_command()
            && self.sides.iter().all(|side| !matches!(side.stage, Stage::Lost(_)))
    }

    /// Whether `chunk` may start a reply whose command has been written, but has no event yet.
    fn is_unasked(&self, chunk: Chunk<'_>, call: CallInfo) -> bool {
        let [commands, replies] = self.sides;
        let sees_commands = match commands.stage {
            Stage::Seeking => {
                call.origin == Origin::Seen && commands.skipped == SkippedCalls::Nothing
            }
            stage => stage == Stage::Reading && self.pending.session.unpaired.is_none(),
        };
        sees_commands
            && matches!(replies.stage, Stage::Seeking | Stage::Reading)
            && self.pending.next().is_none()
            && self.replies.may_start_answer(chunk.seen())
    }

    /// Reads some of `chunk`, or fails with the reason why the next message cannot be found.
    fn step(
        &mut self,
        chunk: &mut Chunk<'_>,
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        match (self.stage(call.toward), call.toward) {
            (Stage::Over, _) => chunk.skip_all(),
            (Stage::Lost(cause), _) => return Err(cause),
            (Stage::Seeking, _) => self.seek(chunk, call, out)?,
            (Stage::Reading, Toward::Server) => {
                chunk.require_size()?;
                if self.commands.read(chunk)? {
                    self.ask(call, out)?;
                }
            }
            (Stage::Reading, Toward::Client) => {
                chunk.require_size()?;
                if self.stage(Toward::Server) == Stage::Seeking && self.confirm(call, out) {
                    return Ok(());
                }
                self.replies.read(chunk, &mut self.pending, out)?;
                if self.replies.is_replicating {
                    self.sides[Toward::Client as usize].stage = Stage::Over;
                }
            }
        }
        Ok(())
    }

    /// Treats the client's unconfirmed bytes as commands, now that a reply has come. Returns whether
    /// there were any.
    fn confirm(&mut self, call: CallInfo, out: &mut Out<'_>) -> bool {
        match std::mem::take(&mut self.unconfirmed) {
            Unconfirmed::Nothing => return false,
            Unconfirmed::Kept(kept) => {
                self.sides[Toward::Server as usize].stage = Stage::Reading;
                let own = out.backdated;
                let call = CallInfo { toward: Toward::Server, may_wait: false, ..call };
                for (mut chunk, time) in kept.calls() {
                    out.backdated = Some(time);
                    self.feed(&mut chunk, call, out);
                }
                out.backdated = own;
            }
            Unconfirmed::Skipped => {
                self.is_typed = true;
                let is_seen = call.origin == Origin::Seen;
                let cause = if is_seen { Missing::Protocol } else { Missing::Beginning };
                out.doubt(COMMAND, cause);
            }
        }
        true
    }

    /// Takes the command that has just ended.
    fn ask(&mut self, call: CallInfo, out: &mut Out<'_>) -> Result<(), Missing> {
        let command = &self.commands.current;
        // On a connection that is already open, only a replica starts by acknowledging.
        let is_replica = call.origin != Origin::Seen
            && !self.has_had_command()
            && command.has(0, "REPLCONF") == Some(true)
            && command.has(1, "ACK") == Some(true);
        self.pending.ask(command, out)?;
        match self.stage(Toward::Client) {
            _ if is_replica => self.sides[Toward::Client as usize].stage = Stage::Over,
            // In a client, the read of the reply can have come before this write's event.
            Stage::Lost(cause) if !call.is_server => self.lose(Toward::Client, cause, out),
            Stage::Lost(_) | Stage::Over => self.pending.abandon(),
            _ if self.pending.session.breaks_exec && command.has(0, "EXEC") == Some(true) => {
                self.pending.session.unpaired.get_or_insert(Missing::Protocol);
                self.lose(Toward::Client, Missing::Protocol, out);
            }
            _ => {}
        }
        Ok(())
    }

    fn lose(&mut self, toward: Toward, cause: Missing, out: &mut Out<'_>) {
        self.reset_side(toward, Stage::Lost(cause));
        if toward == Toward::Client {
            self.pending.abandon();
        }
        out.doubt(if toward == Toward::Server { COMMAND } else { REPLY }, cause);
    }

    fn reset_side(&mut self, toward: Toward, stage: Stage) {
        self.sides[toward as usize].stage = stage;
        match toward {
            Toward::Server => self.commands = Commands::default(),
            Toward::Client => self.replies = Replies::default(),
        }
    }

    /// Looks for the first message in one direction.
    fn seek(
        &mut self,
        chunk: &mut Chunk<'_>,
        call: CallInfo,
        out: &mut Out<'_>,
    ) -> Result<(), Missing> {
        let (seen, [commands, replies]) = (chunk.seen(), self.sides);
        let is_placed = self.sides[call.toward as usize].skipped.allows(*chunk, call);
        let is_start = match (seen.first(), call.toward) {
            // A server can be in the middle of something that it sends unasked, such as a publication.
            (Some(_), Toward::Client)
                if self.has_had_command()
                    && call.origin == Origin::Attached
                    && (replies.is_inside || !may_be_reply(seen)) =>
            {
                return Err(Missing::Beginning);
            }
            (_, Toward::Client) if self.has_had_command() => true,
            // What sendfile sends to a client that has given no command is something else.
            (None, Toward::Client) if chunk.is_spliced => false,
            (None, _) => return Err(chunk.missing().unwrap_or(Missing::Payload)),
            _ if seen.starts_with(CLUSTER_BUS) || seen.starts_with(http2::PREFACE_START) => {
                self.rule_out();
                return Ok(());
            }
            (Some(b'*'), Toward::Server) => is_placed && call.hint != Hint::Contested,
            // Any text looks like an inline command, so most text counts as one only after a reply.
            (Some(_), Toward::Server) => {
                let is_new =
                    call.origin == Origin::Seen && commands.skipped == SkippedCalls::Nothing;
                let is_command = self.is_typed || is_new && inline::needs_no_reply(seen, call);
                is_placed && inline::may_start(seen) && is_command
            }
            (Some(_), Toward::Client) => match commands.stage {
                Stage::Lost(cause)
                    if !is_placed || call.origin == Origin::Attached || !looks_like_reply(seen) =>
                {
                    return Err(cause);
                }
                _ => is_placed && looks_like_reply(seen),
            },
        };
        if !is_start {
            self.skip(chunk, call, out);
            return Ok(());
        }
        if call.toward == Toward::Client {
            self.replies.is_late = call.origin != Origin::Seen;
        }
        self.sides[call.toward as usize].stage = Stage::Reading;
        Ok(())
    }

    /// Passes over a call in which no message is known to start.
    fn skip(&mut self, chunk: &mut Chunk<'_>, call: CallInfo, out: &mut Out<'_>) {
        self.reset_side(call.toward, Stage::Seeking);
        let (seen, [_, replies]) = (chunk.seen(), self.sides);
        let is_opening = call.origin == Origin::Seen
            && (replies.stage, replies.skipped) == (Stage::Seeking, SkippedCalls::Nothing);
        match call.toward {
            Toward::Server if is_opening => self.unconfirmed.keep(*chunk, out.time()),
            Toward::Server => self.unconfirmed.skip(seen),
            Toward::Client if is_opening => self.unconfirmed = Unconfirmed::Nothing,
            Toward::Client => {}
        }
        let Side { skipped, is_inside, .. } = &mut self.sides[call.toward as usize];
        skipped.add(*chunk);
        *is_inside = chunk.is_whole() && !seen.ends_with(b"\r\n");
        let may_hide = skipped.may_hide_messages(call);
        if let Some(cause) = chunk.missing_end().filter(|_| may_hide) {
            out.doubt(if call.toward == Toward::Server { COMMAND } else { REPLY }, cause);
        }
        chunk.skip_all();
        let lines = || seen.split(|&byte| byte == b'\n').filter(|_| may_hide);
        if call.toward == Toward::Server {
            let is_array = |line: &[u8]| line.starts_with(b"*") && looks_like_reply(line);
            if may_hide && lines().any(is_array) {
                out.doubt(COMMAND, Missing::Beginning);
            }
        } else if may_hide {
            if !seen.is_empty() && looks_like_reply(seen) {
                out.emit_possible(REPLY, &[Value::None], Missing::Beginning);
            }
            for error in lines().filter_map(error_in) {
                out.emit_possible(REPLY, &[error.into()], Missing::Beginning);
            }
        }
    }
}

/// Whether `bytes` start as a reply does. This is the test when no known command awaits a reply.
fn looks_like_reply(bytes: &[u8]) -> bool {
    let end = memmem::find(bytes, b"\r");
    let line = &bytes[..end.unwrap_or(bytes.len())];
    match line {
        // Only the code in capitals tells an error from other text.
        [b'-', code @ ..] => {
            code.iter().take(3).all(u8::is_ascii_uppercase) && (end.is_none() || code.len() >= 3)
        }
        [b'+' | b':' | b'$' | b'*' | b'%' | b'>', ..] => {
            end.is_some_and(|end| agrees(&bytes[end..], b"\r\n")) && Head::parse(line).is_some()
        }
        _ => false,
    }
}

/// Whether `bytes` can start a reply that is due.
fn may_be_reply(bytes: &[u8]) -> bool {
    match bytes {
        [b'-', ..] => looks_like_reply(bytes),
        // Empty lines keep a replica's connection alive.
        [first, ..] => is_marker(*first) || *first == b'\n',
        [] => true,
    }
}

/// The text of the error that `line` looks like, if it does.
fn error_in(line: &[u8]) -> Option<&[u8]> {
    line.strip_prefix(b"-")?.strip_suffix(b"\r").filter(|_| looks_like_reply(line))
}
