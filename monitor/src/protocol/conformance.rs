//! The test that every protocol has to pass: its sample conversation is split, cut and interrupted in
//! every way, at both ends of the connection and on each of its transports.

use super::PROTOCOLS;
use super::kinds::{MessageKind, MessageKinds};
use super::parser::Toward;
use super::registry::Transport;
use super::subscription::{Detail, Subscription};
use super::trace_decoder::TraceDecoder;
use crate::event::{Event, Gap, Missing, Position, Value};

type Calls<'a> = &'a [(Toward, &'a [u8])];

/// A conversation in one protocol.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sample {
    /// The direction and the bytes of each call. On a datagram socket, each is one datagram.
    pub(super) calls: Calls<'static>,
    /// The messages in those calls: each with its kind, and its own fields that are set and not false.
    /// Strings have no quotes, a true Boolean is only its name, and `duration` is left out.
    pub(super) messages: &'static [&'static str],
}

/// Calls whose bytes a test has put together.
pub(super) type Script = Vec<(Toward, Vec<u8>)>;

fn borrowed(script: &Script) -> Vec<(Toward, &[u8])> {
    script.iter().map(|(toward, data)| (*toward, &data[..])).collect()
}

impl Sample {
    pub(super) fn new(script: Script, messages: &'static [&'static str]) -> Self {
        Self { calls: borrowed(Box::leak(script.into())).leak(), messages }
    }
}

/// How a conversation is watched.
#[derive(Clone, Copy, Debug)]
pub(super) struct Conversation {
    pub(super) wanted: MessageKinds,
    pub(super) transport: Transport,
    pub(super) is_server: bool,
    pub(super) details: &'static [Detail],
}

/// Events, and gaps between them.
pub(super) type Trace = Vec<Result<Event, Gap>>;

/// A message, which has the time of the call that completed it.
struct Found {
    event: Event,
    is_certain: bool,
}

impl Conversation {
    /// A server's view of a stream, for the kinds of these names.
    pub(super) fn of(kinds: &[&str]) -> Self {
        let wanted = kinds.iter().map(|name| MessageKind::named(name).unwrap()).collect();
        Self { wanted, transport: Transport::Stream, is_server: true, details: &[] }
    }

    /// The messages in a conversation that is seen from its start.
    pub(super) fn read(self, script: &Script) -> Vec<String> {
        self.lines(&self.trace(&borrowed(script)))
    }

    /// The messages in a conversation that began before the attach, and goes on afterwards.
    pub(super) fn read_attached(self, script: &Script) -> Vec<String> {
        let mut trace = self.trace(&borrowed(script));
        trace[0] = Ok(Event::new("init").with("attached", true));
        self.lines(&trace)
    }

    fn event(self, kind: &str, time: usize) -> Event {
        let via = if self.transport == Transport::Stream { "tcp" } else { "udp" };
        let event = Event::new(kind).at(time as u64).with("via", via).with("conn", 7);
        event.with("accepted", self.is_server)
    }

    /// The event of each call, between the start and the end of the connection.
    pub(super) fn trace(self, calls: Calls<'_>) -> Trace {
        let mut trace = vec![Ok(self.event(if self.is_server { "accept" } else { "connect" }, 0))];
        let mut position = Position::default();
        for &(toward, data) in calls {
            let sends = (toward == Toward::Client) == self.is_server;
            let mut event = self.event(if sends { "send" } else { "recv" }, trace.len());
            event.set("len", data.len()).set("data", data);
            event.set_position((self.transport == Transport::Stream).then_some(position));
            *(if sends { &mut position.sent } else { &mut position.received }) += data.len() as u64;
            trace.push(Ok(event));
        }
        // The server is the first to close.
        let shut_by = if self.is_server { "self" } else { "peer" };
        trace.push(Ok(self.event("close", trace.len()).with("shut_by", shut_by)));
        trace
    }

    /// The trace with a gap in place of the call at `index`.
    pub(super) fn trace_without(self, calls: Calls<'_>, index: usize, cause: Missing) -> Trace {
        let mut trace = self.trace(calls);
        let kinds = trace[index + 1].as_ref().unwrap().kind().map(|kind| vec![kind]);
        trace[index + 1] = Err(Gap { pid: Some(1), kinds, ..Gap::new(cause) });
        trace
    }

    fn decode(self, trace: &Trace) -> Vec<Found> {
        let details = self.details.iter().copied().collect();
        let wanted = Subscription { kinds: self.wanted, details, deadline: None };
        let (mut decoder, mut found) = (TraceDecoder::new(wanted, false).unwrap(), Vec::new());
        for entry in trace {
            match entry {
                Ok(call) => decoder.take(call).each(wanted, |event, doubt| {
                    found.push(Found { event: event.clone(), is_certain: doubt.is_none() })
                }),
                Err(gap) => decoder.gap(gap),
            }
        }
        assert_eq!(decoder.heap_size(), 0, "a closed connection still takes memory");
        found
    }

    /// The messages in `trace`, as a [`Sample`] spells them. A message in doubt starts with `?`.
    pub(super) fn lines(self, trace: &Trace) -> Vec<String> {
        let line = |Found { event, is_certain }: Found| {
            let text = event.clone().with("duration", Value::None).to_string().replace('"', "");
            format!("{}{}", if is_certain { "" } else { "?" }, text.split(" via=").next().unwrap())
        };
        self.decode(trace).into_iter().map(line).collect()
    }

    /// Asserts that `damaged` gives no message that `whole` lacks, and that each message of `whole` is
    /// either found or doubted in its own call. A call that a gap replaces needs no doubt beside
    /// the gap.
    fn assert_honest(self, whole: &Trace, damaged: &Trace) {
        let (mut expected, found) = (self.decode(whole), self.decode(damaged));
        let context = || {
            let line = |call: &Result<Event, Gap>| {
                call.as_ref().map_or("gap".to_owned(), ToString::to_string)
            };
            let calls: Vec<_> = damaged.iter().map(line).collect();
            format!("{self:?}\n{}\n\n{}", calls.join("\n"), self.lines(damaged).join("\n"))
        };
        for Found { event, .. } in found.iter().filter(|found| found.is_certain) {
            let index = expected.iter().position(|real| agrees(event, &real.event));
            expected.remove(index.unwrap_or_else(|| panic!("made up {event}: {}", context())));
        }
        for Found { event: missed, .. } in expected {
            let is_doubted = found.iter().any(|Found { event, is_certain }| {
                !is_certain && event.time() == missed.time() && agrees(event, &missed)
            });
            let is_lost = damaged[usize::try_from(missed.time()).unwrap()].is_err();
            assert!(is_doubted || is_lost, "missed {missed}: {}", context());
        }
    }
}

/// Whether all that is known of `found` is true of `real`.
fn agrees(found: &Event, real: &Event) -> bool {
    let kind = MessageKind::named(real.kind_name()).unwrap();
    let is_true = |&(name, _): &(&str, _)| match (found.get(name), real.get(name)) {
        (Value::Unknown(_), _) => true,
        (Value::Cut { seen, .. }, Value::Bytes(whole)) => whole.starts_with(seen),
        (Value::List(found), Value::List(real)) if !found.is_whole() => {
            found.items().all(|item| real.items().any(|own| own == item))
        }
        (found, real) => found == real,
    };
    found.kind_name() == real.kind_name() && kind.fields().iter().all(is_true)
}

/// Each protocol's samples, with each way to watch them: for its own kinds, and for those of all protocols with
/// every detail.
fn cases() -> Vec<(Sample, Conversation)> {
    let every =
        PROTOCOLS.iter().fold(MessageKinds::NONE, |all, protocol| all.union(protocol.kinds));
    let mut all = Vec::new();
    for protocol in PROTOCOLS {
        for (wanted, details) in [(protocol.kinds, &[][..]), (every, &[]), (every, Detail::ALL)] {
            for &transport in protocol.transports {
                // No datagram socket is accepted.
                let ends: &[_] =
                    if transport == Transport::Stream { &[false, true] } else { &[false] };
                let watch = |&is_server| Conversation { wanted, transport, is_server, details };
                all.extend(ends.iter().map(|end| ((protocol.sample)(transport), watch(end))));
            }
        }
    }
    all
}

#[test]
fn a_sample_has_each_kind_of_its_protocol_and_no_other() {
    for (sample, conversation) in cases().into_iter().filter(|(_, own)| own.details.is_empty()) {
        let lines = conversation.lines(&conversation.trace(sample.calls));
        assert_eq!(lines, sample.messages, "{conversation:?}");
    }
    for protocol in PROTOCOLS {
        for kind in protocol.kinds.iter() {
            let is_shown = |line: &&str| line.split(' ').next() == Some(kind.name());
            assert!(
                (protocol.sample)(protocol.transports[0]).messages.iter().any(is_shown),
                "{}",
                kind.name()
            );
        }
    }
}

#[test]
fn a_stream_gives_the_same_messages_wherever_a_call_is_split() {
    for (sample, conversation) in cases() {
        if conversation.transport == Transport::Datagram {
            continue;
        }
        let read = |calls: &[_]| conversation.lines(&conversation.trace(calls));
        let expected = read(sample.calls);
        for (index, &(toward, data)) in sample.calls.iter().enumerate() {
            for (head, tail) in (1..data.len()).map(|at| data.split_at(at)) {
                let mut calls = sample.calls.to_vec();
                calls.splice(index..=index, [(toward, head), (toward, tail)]);
                assert_eq!(read(&calls), expected, "{conversation:?}, {index}: {head:?}");
            }
        }
        let bytes =
            sample.calls.iter().flat_map(|&(way, data)| data.chunks(1).map(move |own| (way, own)));
        assert_eq!(read(&bytes.collect::<Vec<_>>()), expected, "{conversation:?}");
    }
}

#[test]
fn a_payload_that_is_cut_gives_true_messages_or_doubts() {
    for (sample, conversation) in cases() {
        let whole = conversation.trace(sample.calls);
        for (index, &(_, data)) in sample.calls.iter().enumerate() {
            for captured in 0..data.len() {
                let mut cut = whole.clone();
                cut[index + 1].as_mut().unwrap().set("data", &data[..captured]);
                conversation.assert_honest(&whole, &cut);
            }
        }
    }
}

#[test]
fn a_call_that_is_lost_gives_true_messages_or_doubts() {
    for (sample, conversation) in cases() {
        let whole = conversation.trace(sample.calls);
        for index in 0..sample.calls.len() {
            // The probes count the bytes of a call that finds the ring full, but not of one that is
            // skipped.
            for cause in [Missing::Events, Missing::Skipped] {
                let damaged = conversation.trace_without(sample.calls, index, cause);
                conversation.assert_honest(&whole, &damaged);
            }
        }
    }
}
