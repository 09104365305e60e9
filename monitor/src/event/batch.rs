//! Copies of many events in three vectors, which another core reads far faster than separate copies.

use std::mem::take;

use super::{Event, Kind, Name, Position, Stored};

/// Events that travel together between threads.
#[derive(Debug, Default)]
pub struct EventBatch {
    heads: Vec<Head>,
    fields: Vec<(Name, Stored)>,
    bytes: Vec<u8>,
}

/// An event, apart from its fields and their bytes.
#[derive(Debug)]
struct Head {
    kind: Option<Kind>,
    kind_name: Name,
    time: u64,
    began: Option<u64>,
    position: Option<Position>,
    pid: u32,
    tid: Option<u32>,
    /// Where the event's fields start in the batch, and its bytes.
    starts: [usize; 2],
}

impl EventBatch {
    /// An empty batch with room for what `other` holds.
    #[must_use]
    pub fn with_room_for(other: &Self) -> Self {
        Self {
            heads: Vec::with_capacity(other.heads.len()),
            fields: Vec::with_capacity(other.fields.len()),
            bytes: Vec::with_capacity(other.bytes.len()),
        }
    }

    /// How many bytes `event` takes in a batch.
    #[inline]
    pub fn size_of(event: &Event) -> usize {
        size_of::<Head>() + event.content_size()
    }

    /// Adds a copy of `event`, and gives its index.
    #[inline]
    pub fn push(&mut self, event: &Event) -> usize {
        let Event { kind, kind_name, time, began, position, pid, tid, .. } = *event;
        let starts = [self.fields.len(), self.bytes.len()];
        self.heads.push(Head { kind, kind_name, time, began, position, pid, tid, starts });
        self.fields.extend_from_slice(&event.fields);
        self.bytes.extend_from_slice(&event.buffer);
        self.heads.len() - 1
    }

    /// Makes `event` equal to the one at `index`, keeping its memory.
    #[inline]
    pub fn restore(&self, index: usize, event: &mut Event) {
        let Head { kind, kind_name, time, began, position, pid, tid, starts } = self.heads[index];
        let all = [self.fields.len(), self.bytes.len()];
        let ends = self.heads.get(index + 1).map_or(all, |next| next.starts);
        let (mut fields, mut buffer) = (take(&mut event.fields), take(&mut event.buffer));
        self.fields[starts[0]..ends[0]].clone_into(&mut fields);
        self.bytes[starts[1]..ends[1]].clone_into(&mut buffer);
        *event = Event {
            kind,
            kind_name,
            time,
            began,
            position,
            pid,
            tid,
            fields,
            buffer,
            slots: [0; _],
        };
        for (slot, (name, _)) in (1..=u16::MAX).zip(&event.fields) {
            if let Some(number) = name.number() {
                event.slots[usize::from(number)] = slot;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::{List, Missing, Value};

    #[test]
    fn each_event_is_restored_whole() {
        let mut first = Event::new("a_kind_of_more_than_15_bytes")
            .at(7)
            .with("tid", 9)
            .with("note", &[b'x'; 1000][..])
            .with("argv", List::new(b"a\0b\0", false))
            .with("path", Value::Unknown(Missing::Payload));
        first.set_began(Some(3)).set_position(Some(Position {
            sent: 1,
            received: 2,
            is_full: true,
        }));
        let events = [first, Event::new("exit"), Event::new("send").with("data", "hello")];
        let (mut batch, mut copy) = (EventBatch::default(), Event::new("init"));
        let indices = events.each_ref().map(|event| batch.push(event));
        for (index, event) in indices.into_iter().zip(&events) {
            batch.restore(index, &mut copy);
            assert_eq!(format!("{copy:?}"), format!("{event:?}"));
        }
    }
}
