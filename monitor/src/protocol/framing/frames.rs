//! Cuts one direction of a stream into frames, each of which has a header that gives its length.

use super::Framed;
use crate::event::{Missing, Value};
use crate::protocol::chunk::Chunk;
use crate::protocol::parser::Toward;

/// The longest header of any protocol, which is that of HTTP/2.
const HEADER_LIMIT: usize = 9;
/// A buffer that has grown beyond this is freed after its frame.
const KEPT_CAPACITY: usize = 32 << 10;

/// How long a frame's body is, and how many of its first bytes the protocol needs.
#[derive(Clone, Copy, Debug)]
pub(in crate::protocol) struct Extent {
    pub(in crate::protocol) len: usize,
    pub(in crate::protocol) needed: usize,
}

/// A frame that has ended.
#[derive(Clone, Copy, Debug)]
pub(in crate::protocol) struct Frame<'a> {
    /// The header, followed by zeros.
    pub(in crate::protocol) header: [u8; HEADER_LIMIT],
    /// The first bytes of the body: as many as are needed, unless the frame is `cut`.
    pub(in crate::protocol) body: &'a [u8],
    /// The length of the whole body.
    pub(in crate::protocol) len: usize,
    /// Why some of the bytes that are needed are missing, if they are.
    pub(in crate::protocol) cut: Option<Missing>,
}

impl<'a> Frame<'a> {
    /// The error for a body that is too short for what it has to hold.
    pub(in crate::protocol) fn fault(self) -> Missing {
        self.cut.unwrap_or(Missing::Protocol)
    }

    /// The `N` bytes of the body at `at`.
    pub(in crate::protocol) fn bytes<const N: usize>(self, at: usize) -> Result<[u8; N], Missing> {
        self.body.get(at..).and_then(<[u8]>::first_chunk).copied().ok_or(self.fault())
    }

    /// The body from `start` on, as a string that may be cut.
    pub(in crate::protocol) fn text(self, start: usize) -> Value<'a> {
        Value::string(self.body.get(start..).unwrap_or_default(), self.len.saturating_sub(start))
    }
}

/// The frame that is being read in one direction.
#[derive(Debug, Default)]
pub(super) struct Frames {
    header: [u8; HEADER_LIMIT],
    /// How many bytes of the header have come.
    filled: usize,
    /// The frame's extent once its header is whole, and how many bytes of its body are still to come.
    body: Option<(Extent, usize)>,
    /// The needed bytes of a body that takes several chunks.
    buffer: Vec<u8>,
    cut: Option<Missing>,
}

impl Frames {
    pub(super) fn is_between(&self) -> bool {
        self.filled == 0
    }

    pub(super) fn heap_size(&self) -> usize {
        self.buffer.capacity()
    }

    /// Reads on in `chunk`, and gives the next frame if it ends there.
    ///
    /// # Errors
    ///
    /// Why the end of the frame cannot be found.
    #[inline]
    pub(super) fn read<'frame, 'chunk: 'frame>(
        &'frame mut self,
        chunk: &mut Chunk<'chunk>,
        protocol: &impl Framed,
        toward: Toward,
    ) -> Result<Option<Frame<'frame>>, Missing> {
        chunk.require_size()?;
        let (extent, left) = if let Some(body) = self.body {
            body
        } else {
            let (seen, len) = (chunk.seen(), protocol.header_len(toward));
            let count = seen.len().min(len - self.filled);
            if count == len {
                // The compiler knows this length, and so makes no call.
                self.header[..len].copy_from_slice(&seen[..len]);
            } else {
                self.header[self.filled..][..count].copy_from_slice(&seen[..count]);
            }
            self.filled += count;
            chunk.skip(count as u64);
            if self.filled < len {
                return chunk.missing().map_or(Ok(None), Err);
            }
            let extent = protocol.extent(&self.header[..len], toward)?;
            if let Some(body) = chunk.seen().get(..extent.len) {
                chunk.skip(extent.len as u64);
                self.filled = 0;
                let body = &body[..extent.needed.min(extent.len)];
                return Ok(Some(Frame { header: self.header, body, len: extent.len, cut: None }));
            }
            self.buffer.clear();
            self.buffer.shrink_to(KEPT_CAPACITY);
            self.cut = None;
            (extent, extent.len)
        };
        Ok(self.read_split(chunk, extent, left))
    }

    /// Reads on in a body that is not all in one chunk, and of which `left` bytes are still to come.
    fn read_split(
        &mut self,
        chunk: &mut Chunk<'_>,
        extent: Extent,
        left: usize,
    ) -> Option<Frame<'_>> {
        let seen = chunk.seen().len().min(left);
        if self.cut.is_none() {
            let wanted = extent.needed.min(extent.len) - self.buffer.len();
            self.buffer.extend_from_slice(&chunk.seen()[..seen.min(wanted)]);
            chunk.skip(seen as u64);
            self.cut = chunk.missing().filter(|_| wanted > seen);
        } else {
            chunk.skip(seen as u64);
        }
        let left = usize::try_from(chunk.skip((left - seen) as u64)).unwrap_or(left);
        if left > 0 {
            self.body = Some((extent, left));
            return None;
        }
        (self.body, self.filled) = (None, 0);
        Some(Frame { header: self.header, body: &self.buffer, len: extent.len, cut: self.cut })
    }
}
