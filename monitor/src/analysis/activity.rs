//! What a server has lately asked of others, and which of its own answers may have been late.

use std::cmp::Reverse;
use std::collections::VecDeque;

use foldhash::HashMap;

use crate::event::{Event, Field, Value};
use crate::protocol::{MessageKind, MessageKinds};
use crate::runtime::explain::{Subrequest, WaitEnd};

/// The most questions that are kept while they await their answers, and after those have come slowly.
const OPEN_LIMIT: usize = 256;
const SLOW_LIMIT: usize = 32;
/// The most answers that are kept while a verdict on them may be on its way.
const ANSWER_LIMIT: usize = 1024;
/// A question is kept with no more than this of each string.
const STRING_LIMIT: usize = 512;
/// How many questions a finding shows.
const SHOWN: usize = 3;

/// A request's `conn` and `number`, which its answer has too, and whether its kind is numbered apart.
pub(super) type Pairing = (u64, u64, bool);

#[inline]
pub(super) fn pairing(message: &Event) -> Option<Pairing> {
    let (conn, number) =
        (message.field(Field::Conn).as_int()?, message.own_field("number").as_int()?);
    Some((conn, number, MessageKinds::ALL.kind_of(message)?.is_numbered_apart()))
}

#[derive(Debug, Default)]
pub(super) struct Activity {
    /// The process's questions that have no answer yet.
    open: HashMap<Pairing, Event>,
    spare: Vec<Event>,
    /// Its questions that have waited long, each with the time of its answer.
    slow: VecDeque<(Event, u64)>,
    /// Its own latest answers at times when a deadline had passed.
    answers: VecDeque<(Pairing, MessageKind, WaitEnd, u64)>,
}

impl Activity {
    pub(super) fn ask(&mut self, question: &Event) {
        let Some(key) = pairing(question).filter(|_| self.open.len() < OPEN_LIMIT) else { return };
        let mut copy = self.spare.pop().unwrap_or_else(|| Event::new("init"));
        if question.content_size() <= 2 * STRING_LIMIT {
            copy.clone_from(question);
        } else {
            copy = shortened(question);
        }
        self.open.entry(key).or_insert(copy);
    }

    /// The process has had an `answer`. Its question is kept if it has waited for at least `slow`.
    pub(super) fn hear(&mut self, answer: &Event, slow: u64) {
        if let Some(question) = pairing(answer).and_then(|key| self.open.remove(&key)) {
            self.retire(question, answer.time(), slow);
        }
    }

    /// The process has closed a connection of its own, and so waits for nothing on it.
    pub(super) fn close(&mut self, conn: u64, time: u64, slow: u64) {
        let ended: Vec<_> = self.open.extract_if(|key, _| key.0 == conn).collect();
        for (_, question) in ended {
            self.retire(question, time, slow);
        }
    }

    fn retire(&mut self, question: Event, time: u64, slow: u64) {
        if time.saturating_sub(question.time()) < slow {
            return self.spare.push(question);
        }
        self.slow.truncate(SLOW_LIMIT - 1);
        self.slow.push_front((question, time));
    }

    pub(super) fn note_answer(&mut self, kind: MessageKind, answer: &Event, how: WaitEnd) {
        self.answers.truncate(ANSWER_LIMIT - 1);
        if let Some(key) = pairing(answer) {
            self.answers.push_front((key, kind, how, answer.time()));
        }
    }

    /// How and when the first answer of one of these `kinds` has ended the wait of the request with this `key`.
    pub(super) fn answer_to(&self, key: Pairing, kinds: MessageKinds) -> Option<(WaitEnd, u64)> {
        let mut own = self.answers.iter().rev().filter(|own| own.0 == key && kinds.contains(own.1));
        own.next().map(|&(_, _, how, time)| (how, time))
    }

    /// The questions that have taken a good part of the time from `request` to `end`. Those of the request's
    /// own thread come first.
    pub(super) fn subrequests(&self, request: &Event, end: u64) -> Vec<Subrequest> {
        let least = end.saturating_sub(request.time()) / 10;
        let all = self
            .open
            .values()
            .map(|own| (own, u64::MAX))
            .chain(self.slow.iter().map(|(own, time)| (own, *time)));
        let mut found: Vec<_> = all
            .filter(|(question, _)| question.time() >= request.time())
            .map(|(question, answered)| {
                (question, answered.min(end).saturating_sub(question.time()), answered <= end)
            })
            .filter(|&(_, duration, _)| duration > least)
            .collect();
        found.sort_by_key(|&(question, duration, _)| {
            (question.tid() != request.tid(), Reverse(duration), pairing(question))
        });
        let subrequest = |(question, duration, is_answered): (&Event, _, _)| Subrequest {
            question: question.clone(),
            duration,
            is_answered,
        };
        found.into_iter().take(SHOWN).map(subrequest).collect()
    }
}

fn shortened(event: &Event) -> Event {
    let mut copy = event.without_fields();
    for (name, value) in event.fields() {
        match value {
            Value::Bytes(seen) | Value::Cut { seen, .. } if seen.len() > STRING_LIMIT => {
                copy.set(name, Value::string(&seen[..STRING_LIMIT], seen.len()))
            }
            Value::List(_) => &mut copy,
            _ => copy.set(name, value),
        };
    }
    copy
}
