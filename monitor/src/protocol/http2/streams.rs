//! The open streams of a connection.

use foldhash::HashMap;

use super::grpc::Interruption;
use super::head::Head;
use super::stream::Stream;
use crate::protocol::output::Out;

/// How many heads of ended streams are kept for their memory, and how large each may be.
const SPARE_HEADS: usize = 128;
const SPARE_SIZE: usize = 1 << 10;

/// The streams whose responses have yet to end, by their ids.
#[derive(Debug, Default)]
pub(super) struct Streams {
    open: HashMap<u32, Stream>,
    spare: Vec<Head>,
    /// The bytes that all these heads hold.
    size: usize,
}

impl Streams {
    pub(super) fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    pub(super) fn heap_size(&self) -> usize {
        self.size
            + self.open.capacity() * size_of::<Stream>()
            + self.spare.capacity() * size_of::<Head>()
    }

    pub(super) fn spare_head(&mut self) -> Head {
        let head = self.spare.pop().unwrap_or_default();
        self.size -= head.heap_size();
        head
    }

    pub(super) fn insert(&mut self, id: u32, stream: Stream) -> &mut Stream {
        self.size += stream.request.heap_size();
        self.open.entry(id).insert_entry(stream).into_mut()
    }

    pub(super) fn get(&mut self, id: u32) -> Option<&mut Stream> {
        self.open.get_mut(&id)
    }

    pub(super) fn remove(&mut self, id: u32) {
        let Some(Stream { request, .. }) = self.open.remove(&id) else { return };
        if self.spare.len() < SPARE_HEADS && request.heap_size() <= SPARE_SIZE {
            self.spare.push(request);
        } else {
            self.size -= request.heap_size();
        }
    }

    pub(super) fn interrupt(&mut self, id: u32, how: Interruption, out: &mut Out<'_>) {
        if let Some(stream) = self.get(id) {
            stream.interrupt(how, out);
        }
        self.remove(id);
    }

    /// Interrupts each stream whose id is above `last`, in the order of the ids.
    pub(super) fn interrupt_after(&mut self, last: u32, how: Interruption, out: &mut Out<'_>) {
        let mut ids: Vec<_> = self.open.keys().copied().filter(|&id| id > last).collect();
        ids.sort_unstable();
        for id in ids {
            self.interrupt(id, how, out);
        }
    }
}
