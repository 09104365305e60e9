//! When the probes record a connection again, after they have been told to ignore it.
//!
//! The test is on the first bytes of one call. It may be true needlessly, but must be true of every call that
//! could matter to the connection's parsers.

/// Nothing that is wanted can follow on the connection.
pub const UNTIL_END: u64 = 1;
/// The connection speaks no known protocol, but HTTP/1 or TLS may still begin.
pub const UNTIL_HTTP: u64 = 2;

/// How many bytes of a call the test reads.
pub const START: u32 = 8;

/// A word with a 1 in each byte.
const ONES: u64 = u64::MAX / 0xff;

/// A call on a connection that is ignored.
#[derive(Clone, Copy, Debug)]
pub struct CallStart {
    /// The first bytes. Only `len` of them count.
    pub word: u64,
    /// How many bytes the call has moved, which is at least one.
    pub len: u32,
    /// Whether the bytes go from the client to the server.
    pub is_question: bool,
    /// Whether the call before this one went the other way.
    pub is_first: bool,
}

impl CallStart {
    /// Whether a connection that is ignored [`UNTIL_HTTP`] has to be recorded from this call on.
    #[inline]
    pub fn may_start_http_or_tls(self) -> bool {
        let [first, second, ..] = self.word.to_le_bytes();
        // A blank line can come before a message.
        let is_blank = matches!(first, b'\r' | b'\n');
        let may_start_http = if self.is_question {
            self.is_first && (is_blank || self.may_be_request())
        } else {
            is_blank || (self.word ^ u64::from_le_bytes(*b"HTTP/1.\0")) & self.mask(7) == 0
        };
        may_start_http || matches!((first, second), (20..=23, 3))
    }

    /// The bits of the word that hold any of the call's first `count` bytes.
    #[inline]
    fn mask(self, count: u32) -> u64 {
        u64::MAX >> (64 - 8 * self.len.clamp(1, count))
    }

    /// Whether the bytes can start a method, which is printable up to a space.
    #[inline]
    fn may_be_request(self) -> bool {
        // The lowest of these bits is in the first byte that is a space or is not printable.
        let stops =
            (self.word.wrapping_sub(ONES * 0x21) | self.word) & ONES << 7 & self.mask(START);
        let stop = (stops & stops.wrapping_neg()) >> 7;
        self.word & (stop * 0xff) == stop * 0x20
    }
}
