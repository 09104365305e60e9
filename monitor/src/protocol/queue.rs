//! Keeps the strings of the questions that await their answers, without an allocation for each.

/// An empty queue keeps no more memory than this.
const KEPT: usize = 4096;

/// Strings that leave in the order in which they came. The caller remembers their lengths.
#[derive(Debug, Default)]
pub(super) struct TextQueue {
    bytes: Vec<u8>,
    /// How many of the bytes have left.
    start: usize,
}

impl TextQueue {
    #[inline]
    pub(super) fn push(&mut self, text: &[u8]) {
        self.bytes.extend_from_slice(text);
    }

    /// The oldest `len` bytes.
    #[inline]
    pub(super) fn front(&self, len: usize) -> &[u8] {
        &self.bytes[self.start..self.start + len]
    }

    /// The newest `len` bytes.
    #[inline]
    pub(super) fn back(&self, len: usize) -> &[u8] {
        &self.bytes[self.bytes.len() - len..]
    }

    /// Removes the oldest `len` bytes.
    #[inline]
    pub(super) fn pop(&mut self, len: usize) {
        self.start += len;
        if self.start == self.bytes.len() && self.bytes.capacity() <= KEPT {
            self.bytes.clear();
            self.start = 0;
        } else if 2 * self.start >= self.bytes.len().max(KEPT / 8) || self.start == self.bytes.len()
        {
            self.bytes.drain(..std::mem::take(&mut self.start));
            self.bytes.shrink_to(KEPT.max(4 * self.bytes.len()));
        }
    }

    /// Removes the newest `len` bytes.
    pub(super) fn pop_back(&mut self, len: usize) {
        self.bytes.truncate(self.bytes.len() - len);
        self.pop(0);
    }

    pub(super) fn heap_size(&self) -> usize {
        self.bytes.capacity()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_queue_that_is_never_empty_stays_small() {
        let mut queue = TextQueue::default();
        queue.push(&vec![b'x'; 100_000]);
        queue.push(&0_u32.to_le_bytes());
        queue.pop(100_000);
        for number in 1..100_000_u32 {
            queue.push(&number.to_le_bytes());
            assert_eq!(queue.front(4), (number - 1).to_le_bytes());
            assert_eq!(queue.back(4), number.to_le_bytes());
            queue.pop(4);
        }
        assert!(queue.heap_size() <= KEPT);
    }
}
