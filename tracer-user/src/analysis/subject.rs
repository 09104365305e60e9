//! What a monitor watches, and what it has found.

use monitor::routing::{Key, Notice, Standing};
use monitor::{Event, Gap, Missing, Outcome, Process, Property, Value, Verdict};

#[derive(Clone, Debug, Default)]
pub(crate) struct Subject {
    /// For a tree, its root. Without a `span`, `None` stands for processes that could not be followed.
    pub(crate) pid: Option<u32>,
    pub(crate) name: Option<Vec<u8>>,
    pub(crate) part: Option<Part>,
    pub(crate) span: Option<Box<Span>>,
}

/// Less than a process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Part {
    Thread(u32),
    Conn(u64),
}

/// Events of any process.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Span {
    Run,
    Key(Key),
    /// The keys that could not be followed.
    OtherKeys,
    /// The events that were still waiting when the end was overdue.
    Backlog,
}

impl Subject {
    pub(super) fn new(pid: u32, process: &Process, part: Option<Part>) -> Self {
        let name = process.get("name").as_bytes().map(<[u8]>::to_vec);
        Self { pid: Some(pid), name, part, span: None }
    }

    pub(super) fn spanning(span: Span) -> Self {
        Self { span: Some(span.into()), ..Self::default() }
    }

    pub(crate) fn key(&self) -> Option<&Key> {
        match self.span.as_deref()? {
            Span::Key(key) => Some(key),
            Span::Run | Span::OtherKeys | Span::Backlog => None,
        }
    }

    /// Whether its monitor of `property` can have had the events that `gap` hides.
    pub(super) fn may_lack(&self, property: &Property, gap: &Gap) -> bool {
        match (self.part, gap.conn, self.key()) {
            (Some(Part::Conn(own)), Some(conn), _) => own == conn,
            (_, _, Some(own)) => Standing::of(property).key_of(gap).is_none_or(|key| key == *own),
            _ => true,
        }
    }

    /// Says in a `verdict` or a `census` whom it is about.
    pub(super) fn describe(&self, event: &mut Event) {
        event.set("pid", self.pid.unwrap_or(0));
        if let Some(name) = &self.name {
            event.set("name", &name[..]);
        }
        match (self.part, self.key()) {
            (Some(Part::Thread(tid)), _) => _ = event.set("tid", tid),
            (Some(Part::Conn(conn)), _) => _ = event.set("conn", conn),
            (None, Some(key)) => _ = event.set("key", key.value()),
            (None, None) => {}
        }
    }
}

/// From `time` on, a monitor of `property` may have concluded without knowing.
#[derive(Clone, Debug)]
pub(crate) struct Doubt {
    pub(crate) property: Property,
    pub(crate) subject: Subject,
    pub(crate) cause: Missing,
    pub(crate) time: u64,
}

/// A monitor's verdict, or with `--keep-going` one failing instance.
#[derive(Clone, Debug)]
pub(crate) struct Finding {
    pub(crate) subject: Subject,
    pub(crate) outcome: Outcome,
    pub(crate) is_instance: bool,
    /// Whether this is the first instance, which is the verdict too.
    pub(crate) repeats_verdict: bool,
    /// Whether its property is a building block.
    pub(crate) is_block: bool,
}

impl Finding {
    /// When it was decided, unless by the end of watching.
    pub(crate) fn time(&self) -> Option<u64> {
        decided_at(&self.outcome)
    }

    /// As a `verdict`, unless it is none that is final. One without a time of its own has `now`.
    pub(crate) fn as_event(&self, now: u64) -> Option<Event> {
        let outcome = Some(&self.outcome).filter(|_| !self.repeats_verdict);
        let (property, is_live) = (self.outcome.property(), Err(Missing::Field));
        let notice = Notice { property, monitor: 0, outcome, doubt: None, is_live };
        let mut event = notice.verdict()?.at(self.time().unwrap_or(now));
        self.subject.describe(event.set("monitor", Value::Unknown(Missing::Field)));
        Some(event)
    }

    /// Whether it is a violation that counts.
    pub(crate) fn is_violation(&self) -> bool {
        self.outcome.verdict() == Verdict::Violated && !self.is_block
    }
}

pub(super) fn decided_at(outcome: &Outcome) -> Option<u64> {
    outcome.deadline().or_else(|| outcome.event().map(Event::time))
}
