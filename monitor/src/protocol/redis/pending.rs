//! Pairs each reply with its command.

use std::collections::VecDeque;

use super::commands::Command;
use super::resp::Text;
use super::session::{ClientState, Due};
use super::{COMMAND, REPLY};
use crate::event::{Missing, Value};
use crate::protocol::output::Out;
use crate::protocol::queue::TextQueue;

/// The commands that await a reply, oldest first.
#[derive(Debug, Default)]
pub(super) struct Pending {
    pub(super) session: ClientState,
    commands: VecDeque<Asked>,
    /// The name of the `answered` command, and then those of the `commands`.
    names: TextQueue,
    /// How many commands the connection has had.
    count: u64,
    /// How many of the waiting commands can block.
    blocking: usize,
    /// Whether a command that gets no reply can block, so that later commands wait until the next reply.
    is_held: bool,
    /// The command whose reply is being read, if that command is known.
    answered: Option<Asked>,
    /// Why the reply's command is unknown, if `answered` is `None`. Unset if no command is being
    /// answered.
    unanswered: Option<Missing>,
}

/// A command that awaits its reply.
#[derive(Debug)]
pub(super) struct Asked {
    /// The length of its name.
    name: usize,
    pub(super) due: Due,
    number: Option<u64>,
    may_block: bool,
}

impl Pending {
    pub(super) fn has_had_command(&self) -> bool {
        self.count > 0
    }

    pub(super) fn next(&self) -> Option<&Asked> {
        self.commands.front()
    }

    /// The name of the [next](Self::next) command, and what that command is due.
    #[inline]
    pub(super) fn next_named(&self) -> Option<(&[u8], Due)> {
        let start = self.answered.as_ref().map_or(0, |answered| answered.name);
        self.next().map(|next| (&self.names.front(start + next.name)[start..], next.due))
    }

    pub(super) fn heap_size(&self) -> usize {
        self.commands.len() * 2 * size_of::<Asked>() + self.names.heap_size()
    }

    /// Emits `command`, or fails if its name was not captured.
    pub(super) fn ask(&mut self, command: &Command, out: &mut Out<'_>) -> Result<(), Missing> {
        let Some(name) = command.word(0) else {
            self.session.take(b"", command);
            return Ok(());
        };
        let name = name.known().ok_or(Missing::Payload)?;
        let blocks = self.session.blocks(name, command);
        let due = self.session.take(name, command);
        self.count += 1;
        let is_answered = matches!(due, Due::Reply | Due::Transaction | Due::Confirmations(..));
        let number = is_answered.then_some(self.count);
        out.emit(
            COMMAND,
            &[
                name.into(),
                command.word(1).map_or(Value::None, Text::value),
                blocks.map_or(Value::Unknown(Missing::Payload), Value::Bool),
                match due {
                    Due::Unknown(cause) => Value::Unknown(cause),
                    _ => number.map_or(Value::None, Value::from),
                },
                match due {
                    Due::Unknown(cause) if self.is_held => Value::Unknown(cause),
                    _ => (self.blocking > 0 || self.is_held).into(),
                },
            ],
        );
        let may_block = blocks != Some(false);
        if matches!(due, Due::Nothing | Due::Unknown(_)) {
            self.is_held |= may_block;
        } else {
            // A blocking command without a reply is counted with the next command that gets a reply.
            let may_block = std::mem::take(&mut self.is_held) || may_block;
            self.blocking += usize::from(may_block);
            self.names.push(name);
            self.commands.push_back(Asked { name: name.len(), due, number, may_block });
        }
        Ok(())
    }

    /// Drops the waiting commands, because their replies will not be read.
    pub(super) fn abandon(&mut self) {
        // It will also stay unknown whether a blocking command has been answered.
        self.is_held |= std::mem::take(&mut self.blocking) > 0;
        self.names.pop_back(self.commands.drain(..).map(|asked| asked.name).sum());
    }

    /// Pairs the reply that is beginning with the oldest command.
    pub(super) fn answer(&mut self, is_error: bool) {
        self.pass();
        self.answered = self.commands.pop_front();
        self.unanswered = Some(self.session.unpaired.unwrap_or(Missing::Field));
        match &self.answered {
            Some(asked) => {
                self.blocking -= usize::from(asked.may_block);
                self.session.has_left &= !(is_error && asked.due == Due::Snapshot);
                let opens = |asked: &Asked| asked.due == Due::Transaction;
                if is_error && opens(asked) && !self.commands.iter().any(opens) {
                    self.session.is_in_multi = false;
                }
            }
            // The server has not done as `CLIENT REPLY` said.
            None if self.session.has_silenced => {
                self.session.unpaired.get_or_insert(Missing::Protocol);
            }
            None => {}
        }
    }

    /// Notes that the value which the server is beginning to send answers no command.
    pub(super) fn pass(&mut self) {
        self.names.pop(self.answered.take().map_or(0, |answered| answered.name));
        self.unanswered = None;
    }

    /// Emits the reply that has begun, or an error inside it.
    pub(super) fn emit(&self, error: Value<'_>, out: &mut Out<'_>) {
        let absent = self.unanswered.map_or(Value::None, Value::Unknown);
        let (name, number) = self.answered.as_ref().map_or((absent, absent), |asked| {
            (self.names.front(asked.name).into(), asked.number.map_or(Value::None, Value::from))
        });
        out.emit(REPLY, &[error, name, number]);
    }
}
