//! How much data the client lets the server send. A server that has used that up waits for its client.

use super::stream::Stream;

const INITIAL_WINDOW_SIZE: [u8; 2] = [0, 4];
const DEFAULT_WINDOW: i64 = 65_535;

#[derive(Debug)]
pub(super) struct Windows {
    connection: i64,
    /// The window with which each stream starts.
    initial: i64,
    /// Whether the latest data have used up their stream's window.
    has_blocked_stream: bool,
}

impl Default for Windows {
    /// The windows of a connection whose start was not seen. A stream is taken to have a small one.
    fn default() -> Self {
        Self { connection: i64::MAX / 2, initial: 1 << 14, has_blocked_stream: false }
    }
}

impl Windows {
    pub(super) fn at_start() -> Self {
        Self { connection: DEFAULT_WINDOW, initial: DEFAULT_WINDOW, has_blocked_stream: false }
    }

    pub(super) fn are_closed(&self) -> bool {
        self.connection <= 0 || self.has_blocked_stream
    }

    /// Takes the body of the client's `SETTINGS`.
    pub(super) fn configure(&mut self, settings: &[u8]) {
        for &[high, low, ref value @ ..] in settings.as_chunks::<6>().0 {
            if [high, low] == INITIAL_WINDOW_SIZE {
                self.initial = u32::from_be_bytes(*value).into();
            }
        }
    }

    /// The client allows `len` more bytes on the connection.
    pub(super) fn widen(&mut self, len: u32) {
        self.connection = self.connection.saturating_add(len.into());
    }

    /// The server has sent `len` bytes, and has more to send on `stream` if that is given.
    pub(super) fn spend(&mut self, len: usize, stream: Option<&mut Stream>) {
        let len = i64::try_from(len).unwrap_or(0);
        self.connection -= len;
        self.has_blocked_stream = stream.is_some_and(|stream| {
            stream.credit -= len;
            stream.credit <= -self.initial
        });
    }
}
