//! A queued input of a monitor, with its duration and what is known of its order among other calls.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;

use foldhash::fast::FixedState;
use memchr::memmem;

use crate::event::{Event, Field, Kind, Missing, PooledEvent, Process, Value};
use crate::language::eval::Context;
use crate::protocol::{MessageKind, MessageKinds, MessageRole};
use crate::runtime::compiled::CompiledProperty;
use crate::runtime::evaluation::{Evaluation, NO_PROCESS, PropertyGap};

/// If the first this many bytes of one payload occur in another, one may have been read from the other.
const SAMPLE: usize = 8;

/// About how many bytes a call takes in a queue, apart from the fields of its event and its process.
const QUEUED_SIZE: usize = 512;

/// An input of a monitor that waits in the queue.
#[derive(Clone, Debug)]
pub(crate) enum Queued {
    Event {
        event: PooledEvent,
        /// Present if the monitor may read it.
        process: Option<Box<Process>>,
        doubt: Option<Missing>,
        /// The event's connection, if the monitor is certain to see the event.
        conn: Option<u64>,
    },
    Gap(Box<PropertyGap>),
    ThreadEnd {
        pid: u32,
        tid: u32,
    },
    /// A missing call can take effect anywhere from here to the next [`Queued::Returned`].
    Began(Arc<PropertyGap>),
    /// The return of a call that a gap replaces, because the call was lost or arrived too late to
    /// be put in order.
    Returned,
}

/// A step that took effect at some moment from `began` to `time`.
#[derive(Clone, Debug)]
pub(super) struct PendingCall {
    step: Queued,
    pub(super) began: u64,
    pub(super) time: u64,
    pub(super) flow: Option<Flow>,
    /// Whether no state of the monitor can react to this call, so that its order does not matter.
    pub(super) is_inert: bool,
    is_message: bool,
    /// The number of the lower monitor that the event comes from, if it does.
    monitor: Option<u64>,
}

/// Bytes, connections or messages that a call puts into a channel, or takes out of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Flow {
    pub(super) channel: u64,
    pub(super) amount: u64,
    pub(super) is_put: bool,
    /// The call's `conn`, if it is a socket without addresses. All such sockets share one channel.
    unnamed: Option<u64>,
}

impl PendingCall {
    pub(super) fn new(mut step: Queued, time: u64, compiled: &CompiledProperty) -> Self {
        let Queued::Event { event, .. } = &mut step else {
            return Self {
                step,
                began: time,
                time,
                flow: None,
                is_inert: false,
                is_message: false,
                monitor: None,
            };
        };
        let is_inert = event.kind().is_some_and(|kind| !compiled.reacts_to(kind));
        let began = event.began().filter(|_| !is_inert).map_or(time, |began| began.min(time));
        let message = MessageKinds::ALL.kind_of(event);
        let flow = Flow::of(event.set_began(None), message);
        let monitor = if message.is_some() { None } else { event.own_field("monitor").as_int() };
        Self { step, began, time, flow, is_inert, is_message: message.is_some(), monitor }
    }

    pub(super) fn event(&self) -> Option<&Event> {
        match &self.step {
            Queued::Event { event, .. } => Some(&**event),
            _ => None,
        }
    }

    /// Whether the two calls are known to be of different connections.
    pub(super) fn is_apart_from(&self, other: &Self) -> bool {
        matches!(
            (&self.step, &other.step),
            (Queued::Event { conn: Some(own), .. }, Queued::Event { conn: Some(other), .. }) if own != other
        )
    }

    /// Gives this call to `evaluation`. The event keeps its `began` only if `is_contested`, so that
    /// in an outcome's evidence `began` marks the calls that overlapped others.
    pub(super) fn apply(
        &self,
        evaluation: &mut Evaluation,
        compiled: &CompiledProperty,
        is_contested: bool,
    ) {
        match &self.step {
            Queued::Event { event, process, doubt, .. } => {
                let process = process.as_deref().unwrap_or(&NO_PROCESS);
                if is_contested {
                    let mut event = event.clone();
                    evaluation.step(compiled, process, event.set_began(Some(self.began)), *doubt);
                } else {
                    evaluation.step(compiled, process, event, *doubt);
                }
            }
            Queued::Gap(hidden) => evaluation.take_gap(compiled, hidden),
            &Queued::ThreadEnd { pid, tid } => evaluation.end_thread(compiled, pid, tid),
            Queued::Began(_) | Queued::Returned => {}
        }
    }

    pub(super) fn begins_a_gap(&self) -> Option<&Arc<PropertyGap>> {
        if let Queued::Began(hidden) = &self.step { Some(hidden) } else { None }
    }

    pub(super) fn ends_a_gap(&self) -> bool {
        matches!(self.step, Queued::Returned)
    }

    /// Whether the gap for a call [under way](PropertyGap::under_way) hides events like this one.
    pub(super) fn takes_time(&self) -> bool {
        self.event().is_some_and(|event| event.kind().is_none_or(Kind::takes_time))
    }

    /// Whether the monitor would be the same without this call, wherever it is put.
    pub(super) fn changes_no_state(&self, compiled: &CompiledProperty) -> bool {
        self.context().is_some_and(|(event, process)| compiled.ignores(process, event))
    }

    /// This call as one that overlaps nothing, since it [changes no state](Self::changes_no_state).
    pub(super) fn into_inert(self) -> Self {
        Self { began: self.time, is_inert: true, ..self }
    }

    /// Whether this call, which returned no later than `later`, is certain to have come first.
    pub(super) fn precedes(&self, later: &Self) -> bool {
        let is_in_turn = |(own, other): (&Event, &Event)| {
            if let (Some(own), Some(other)) = (self.monitor, later.monitor) {
                return own == other;
            }
            let are_messages = self.is_message && later.is_message;
            // A thread can go on while io_uring syncs a file for it, and the sync covers only what came before.
            own.pid() == other.pid()
                && (own.tid() == other.tid()
                    && (other.kind() != Some(Kind::Fsync) || self.time == later.time)
                    || are_messages && own.field(Field::Conn) == other.field(Field::Conn))
        };
        self.time <= later.began || self.event().zip(later.event()).is_some_and(is_in_turn)
    }

    /// Whether `taker`, which overlaps this call, may have received what this call put into a channel.
    pub(super) fn may_feed(&self, taker: &Self) -> bool {
        let (Some(put), Some(taken)) = (self.flow, taker.flow) else { return false };
        let has_start_of = |whole: &[u8], part: &[u8]| {
            memmem::find(whole, &part[..part.len().min(SAMPLE)]).is_some()
        };
        let payloads = || self.event().map(Event::data).zip(taker.event().map(Event::data));
        put.is_put
            && !taken.is_put
            && put.channel == taken.channel
            // The kernel numbers the two ends of a socket pair one after the other.
            && put.unnamed.zip(taken.unnamed).is_none_or(|(put, taken)| put.abs_diff(taken) == 1)
            && match payloads() {
                Some((Value::Bytes(put), Value::Bytes(taken))) => {
                    has_start_of(taken, put) || has_start_of(put, taken)
                }
                _ => true,
            }
    }

    /// Whether the monitor cannot tell this call from `other`.
    pub(super) fn is_like(&self, other: &Self, compiled: &CompiledProperty) -> bool {
        let (Some(reads), Some(left), Some(right)) =
            (&compiled.reads, self.context(), other.context())
        else {
            return false;
        };
        if self.flow != other.flow {
            return false;
        }
        let arena = &bumpalo::Bump::new();
        let [left, right] =
            [left, right].map(|(event, process)| Context { event, process, streams: None, arena });
        left.event.kind_name() == right.event.kind_name()
            && reads.iter().all(|read| left.read(read) == right.read(read))
    }

    fn context(&self) -> Option<(&Event, &Process)> {
        match &self.step {
            Queued::Event { event, process, doubt: None, .. } => {
                Some((&**event, process.as_deref().unwrap_or(&NO_PROCESS)))
            }
            _ => None,
        }
    }

    pub(super) fn size(&self) -> usize {
        let owned =
            self.context().map_or(0, |(event, process)| event.content_size() + process.heap_size());
        QUEUED_SIZE + owned
    }
}

impl Flow {
    fn of(event: &Event, message: Option<MessageKind>) -> Option<Self> {
        // Bytes, connections and each kind of message have channels of their own.
        let (is_put, amount, what) = match (event.kind(), message) {
            (Some(kind @ (Kind::Send | Kind::Recv)), _) => {
                (kind == Kind::Send, event.len().as_int()?, 0)
            }
            (Some(kind @ (Kind::Connect | Kind::Accept)), _) => (kind == Kind::Connect, 1, 1),
            (_, Some(kind)) => {
                let is_question = kind.role() == MessageRole::Question;
                (is_question != event.is_true(Field::Accepted), 1, 2 + kind.index())
            }
            _ => return None,
        };
        // Compare only ports. The two ends can disagree on the host address, as when one end is
        // bound to the wildcard address.
        let port = |field| event.bytes(field)?.rsplit(|&byte| byte == b':').next();
        let (own, other) = (port(Field::Local), port(Field::Peer));
        let mut hasher = FixedState::default().build_hasher();
        hasher.write_usize(what);
        let (conn, mut unnamed) = (|| event.field(Field::Conn).as_int::<u64>(), None);
        let has_address = [own, other].into_iter().flatten().any(|port| !port.is_empty());
        match event.bytes(Field::Via) {
            Some(b"pipe") | None => conn().hash(&mut hasher),
            Some(via @ b"unix") if !has_address => {
                hasher.write(via);
                unnamed = Some(conn()?);
            }
            Some(b"tcp" | b"udp" | b"tls" | b"file" | b"tty") if !has_address => return None,
            Some(via) => {
                let (from, to) = if is_put { (own, other) } else { (other, own) };
                for part in [via, from.unwrap_or_default(), to.unwrap_or_default()] {
                    hasher.write(part);
                }
            }
        }
        let channel = hasher.finish();
        Some(Self { channel, amount, is_put, unnamed })
    }
}
