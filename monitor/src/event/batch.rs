//! Copies of many events in three vectors, which another core reads far faster than separate copies.

use super::{Event, Head, Name, Stored};

/// Events that travel together between threads.
#[derive(Debug, Default)]
pub struct EventBatch {
    /// Each event's head, and where its fields and its bytes start.
    heads: Vec<(Head, [usize; 2])>,
    fields: Vec<(Name, Stored)>,
    bytes: Vec<u8>,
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
        size_of::<(Head, [usize; 2])>() + event.content_size()
    }

    /// Adds a copy of `event`, and gives its index.
    #[inline]
    pub fn push(&mut self, event: &Event) -> usize {
        self.heads.push((event.head, [self.fields.len(), self.bytes.len()]));
        self.fields.extend_from_slice(&event.fields);
        self.bytes.extend_from_slice(&event.buffer);
        self.heads.len() - 1
    }

    /// Makes `event` equal to the one at `index`, keeping its memory.
    #[inline]
    pub fn restore(&self, index: usize, event: &mut Event) {
        let (head, starts) = self.heads[index];
        let all = [self.fields.len(), self.bytes.len()];
        let ends = self.heads.get(index + 1).map_or(all, |&(_, starts)| starts);
        (event.head, event.slots) = (head, [0; _]);
        self.fields[starts[0]..ends[0]].clone_into(&mut event.fields);
        self.bytes[starts[1]..ends[1]].clone_into(&mut event.buffer);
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
    use crate::event::{List, Missing, Position, Value};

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
