//! Follows a request on after it has missed its deadline, to tell how long it took and what held it up.
//!
//! The violation is reported at the deadline. If the answer comes later, the same finding is given once more,
//! as a *late answer*.

use super::activity::{Activity, Pairing, pairing};
use super::{AnalysisSettings, Finding};
use crate::event::{Event, Field, Kind, Verdict};
use crate::protocol::{MessageKind, MessageKinds, MessageRole, Messages};
use crate::runtime::explain::{Wait, WaitEnd};

/// The most requests of one process that are followed.
const AWAITED_LIMIT: usize = 16;

/// The requests of one process that are late, or may turn out to be.
#[derive(Debug, Default)]
pub(super) struct LateRequests {
    activity: Activity,
    awaited: Vec<Awaited>,
}

#[derive(Debug)]
struct Awaited {
    finding: Finding,
    key: Pairing,
    /// The kinds of message that the finding's property reads.
    kinds: MessageKinds,
}

/// The request whose deadline `finding` reports as missed, if it does.
pub(super) fn late_request(finding: &Finding) -> Option<&Event> {
    let outcome = &finding.outcome;
    let request = outcome
        .deadline()
        .filter(|_| outcome.verdict() == Verdict::Violated)
        .and(outcome.evidence().last())?;
    MessageKinds::ALL
        .kind_of(request)
        .filter(|kind| kind.role() == MessageRole::Question)
        .and(Some(request))
}

impl LateRequests {
    /// Whether an answer is awaited, so that the process's messages have to be read on.
    pub(super) fn awaits_any(&self) -> bool {
        !self.awaited.is_empty()
    }

    /// Takes a `call` and its `messages`, and adds to `late` the findings whose wait they end.
    ///
    /// `deadline` is the shortest that a property gives an answer. While some monitor `is_overdue`, its verdict
    /// can come after the answer.
    #[inline]
    pub(super) fn take(
        &mut self,
        (call, messages): (&Event, &Messages),
        deadline: u64,
        is_overdue: impl Fn() -> bool,
        settings: &AnalysisSettings,
        late: &mut Vec<Finding>,
    ) {
        for (kind, message, doubt) in messages.iter() {
            match (kind.role(), message.is_true(Field::Accepted)) {
                _ if doubt.is_some() => continue,
                (MessageRole::Question, false) if kind.is_of_exchange() => {
                    self.activity.ask(message)
                }
                (MessageRole::Answer, false) if kind.is_of_exchange() => {
                    self.activity.hear(message, deadline / 10)
                }
                _ => {}
            }
            if kind.role() == MessageRole::Answer && self.awaits_any() {
                let is_its =
                    |own: &Awaited| own.kinds.contains(kind) && Some(own.key) == pairing(message);
                self.end(is_its, end_by(kind, message), message.time(), settings, late);
            }
            if kind.role() == MessageRole::Answer && is_overdue() {
                self.activity.note_answer(kind, message, end_by(kind, message));
            }
        }
        if call.ends_connection()
            && let Some(conn) = call.field(Field::Conn).as_int()
        {
            self.activity.close(conn, call.time(), deadline / 10);
            self.end(|own| own.key.0 == conn, WaitEnd::Abandoned, call.time(), settings, late);
        } else if call.kind() == Some(Kind::Exit) {
            self.end(|_| true, WaitEnd::Abandoned, call.time(), settings, late);
        }
    }

    #[inline(never)]
    fn end(
        &mut self,
        is_ended: impl Fn(&Awaited) -> bool,
        how: WaitEnd,
        time: u64,
        settings: &AnalysisSettings,
        late: &mut Vec<Finding>,
    ) {
        for Awaited { mut finding, .. } in self.awaited.extract_if(.., |own| is_ended(own)) {
            describe(&mut finding, &self.activity, Some(how), time, settings);
            late.push(finding);
        }
    }

    /// Adds to `finding` what is known of its late request, whose answer is of one of these `kinds`. Returns
    /// the request's key if that answer has yet to come.
    pub(super) fn explain(
        &self,
        finding: &mut Finding,
        kinds: MessageKinds,
        settings: &AnalysisSettings,
    ) -> Option<Pairing> {
        let (key, deadline) = (pairing(late_request(finding)?)?, finding.outcome.deadline()?);
        let answer = self.activity.answer_to(key, kinds);
        let (how, time) = (answer.map(|(how, _)| how), answer.map_or(deadline, |(_, time)| time));
        describe(finding, &self.activity, how, time, settings);
        answer.is_none().then_some(key)
    }

    pub(super) fn await_answer(&mut self, finding: &Finding, key: Pairing, kinds: MessageKinds) {
        if self.awaited.len() < AWAITED_LIMIT {
            self.awaited.push(Awaited { finding: finding.clone(), key, kinds });
        }
    }
}

fn end_by(kind: MessageKind, answer: &Event) -> WaitEnd {
    if kind.gives_up(answer) { WaitEnd::Abandoned } else { WaitEnd::Answered }
}

/// Tells `finding` what has happened up to `time`.
fn describe(
    finding: &mut Finding,
    activity: &Activity,
    how: Option<WaitEnd>,
    time: u64,
    settings: &AnalysisSettings,
) {
    let Some(request) = late_request(finding) else { return };
    let mut meanwhile = activity.subrequests(request, time);
    // A client's own question is no explanation of its wait.
    meanwhile.retain(|subrequest| pairing(&subrequest.question) != pairing(request));
    if let Some(level) = settings.redaction {
        for subrequest in &mut meanwhile {
            subrequest.question = subrequest.question.redacted_to(level);
        }
    }
    let end = how.map(|how| (how, time.saturating_sub(request.time())));
    finding.outcome.set_wait(Wait { end, meanwhile });
}
