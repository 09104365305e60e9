//! What a monitor watches.

use std::fmt;

use super::key::Key;
use crate::event::{Escaped, Event, Gap, Process, Value};
use crate::spec::Property;

/// What one monitor watches: a process, a tree, a thread, a connection, a key or the whole run.
///
/// It displays as in a report, and that text is safe to print.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Subject {
    /// The process, or the root of a tree. A key and the whole run have none, and neither have
    /// processes that could not be followed.
    pub pid: Option<u32>,
    /// The name of that process, if it is known.
    pub name: Option<Vec<u8>>,
    pub(super) part: Option<Part>,
    pub(super) grouping: Option<Box<Grouping>>,
}

/// A subject that is less than a process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Part {
    Thread(u32),
    Conn(u64),
}

/// A subject that spans processes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Grouping {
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
        Self { pid: Some(pid), name, part, grouping: None }
    }

    pub(super) fn spanning(grouping: Grouping) -> Self {
        Self { grouping: Some(grouping.into()), ..Self::default() }
    }

    /// The thread, for a property that is `per thread`.
    pub fn tid(&self) -> Option<u32> {
        if let Some(Part::Thread(tid)) = self.part { Some(tid) } else { None }
    }

    /// The connection, for a property that is `per conn`.
    pub fn conn(&self) -> Option<u64> {
        if let Some(Part::Conn(conn)) = self.part { Some(conn) } else { None }
    }

    /// The key, for a property that is `per key`.
    pub fn key(&self) -> Option<Value<'_>> {
        self.own_key().map(Key::value)
    }

    /// Redacts the key, if there is one, since a key can hold payload bytes.
    #[doc(hidden)]
    pub fn redact_key(&mut self) {
        if let Some(Grouping::Key(key)) = self.grouping.as_deref_mut() {
            *key = Key::Redacted;
        }
    }

    fn own_key(&self) -> Option<&Key> {
        match self.grouping.as_deref()? {
            Grouping::Key(key) => Some(key),
            Grouping::Run | Grouping::OtherKeys | Grouping::Backlog => None,
        }
    }

    /// Whether `gap` can hide events from this subject's monitor of `property`.
    pub(super) fn may_lack(&self, property: &Property, gap: &Gap) -> bool {
        match (self.part, gap.conn, self.own_key()) {
            (Some(Part::Conn(own)), Some(conn), _) => own == conn,
            (_, _, Some(own)) => Key::of_gap(property, gap).is_none_or(|key| key == *own),
            _ => true,
        }
    }

    /// Sets the fields that identify this subject in a `verdict` or a `census`.
    pub(super) fn describe(&self, event: &mut Event) {
        event.set("pid", self.pid.unwrap_or(0));
        if let Some(name) = &self.name {
            event.set("name", &name[..]);
        }
        match (self.part, self.own_key()) {
            (Some(Part::Thread(tid)), _) => _ = event.set("tid", tid),
            (Some(Part::Conn(conn)), _) => _ = event.set("conn", conn),
            (None, Some(key)) => _ = event.set("key", key.value()),
            (None, None) => {}
        }
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(pid) = self.pid else {
            return match self.grouping.as_deref() {
                Some(Grouping::Run) => f.write_str("the whole run"),
                Some(Grouping::Key(key)) => write!(f, "key {key:.80}"),
                Some(Grouping::OtherKeys) => f.write_str("keys that were not followed"),
                Some(Grouping::Backlog) => f.write_str("the events that were not judged"),
                None => f.write_str("processes that were not followed"),
            };
        };
        if let Some(name) = &self.name {
            write!(f, "{}, ", Escaped(name))?;
        }
        write!(f, "pid {pid}")?;
        match self.part {
            Some(Part::Thread(tid)) => write!(f, ", thread {tid}"),
            Some(Part::Conn(conn)) => write!(f, ", conn {conn}"),
            None => Ok(()),
        }
    }
}
