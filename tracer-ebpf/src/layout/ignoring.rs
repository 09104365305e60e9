//! When the probes record a connection again, after they have been told to ignore it.
//!
//! Each test is on the first bytes of one call. It may be true needlessly, but must be true of every call that
//! could matter to the connection's parsers.

/// Nothing that is wanted can follow on the connection.
pub const UNTIL_END: u64 = 1;
/// The connection speaks no known protocol, but HTTP/1 or TLS may still begin.
pub const UNTIL_HTTP: u64 = 2;
/// The connection speaks HTTP/1, which is not wanted but may open a tunnel.
pub const UNTIL_TUNNEL: u64 = 3;

/// How many bytes of a call the tests read.
pub const START: u32 = 16;

/// A word with a 1 in each byte.
const ONES: u64 = u64::MAX / 0xff;

/// A call on a connection that is ignored.
#[derive(Clone, Copy, Debug)]
pub struct CallStart {
    /// The first bytes. Only `len` of them count.
    pub words: [u64; 2],
    /// How many bytes the call has moved, which is at least one.
    pub len: u32,
    /// Whether the bytes go from the client to the server.
    pub is_question: bool,
    /// Whether the call before this one went the other way.
    pub is_first: bool,
}

impl CallStart {
    /// Whether this call ends the time for which its connection is ignored.
    #[inline]
    pub fn resumes(self, until: u64) -> bool {
        let [first, second, ..] = self.words[0].to_le_bytes();
        let may_be_tls = matches!((first, second), (20..=23, 3));
        let may_be_response = || is_line_break(first) || self.agrees(*b"HTTP/1.\0", 7);
        match (until, self.is_question) {
            (UNTIL_END, _) => false,
            (UNTIL_HTTP, true) => may_be_tls || self.is_first && self.may_be_request(),
            (UNTIL_HTTP, false) => may_be_tls || may_be_response(),
            (_, true) => {
                let is_usual = self.may_be_request() && !is_line_break(first);
                self.is_first && (!is_usual || self.agrees(*b"CONNECT ", 8))
            }
            (_, false) => {
                let class = (self.words[1] >> 8).to_le_bytes()[0];
                self.agrees(*b"HTTP/1.\0", 7) && (self.len < 10 || !matches!(class, b'2'..=b'5'))
            }
        }
    }

    /// The bits of the first word that hold any of its first `count` bytes.
    #[inline]
    fn mask(self, count: u32) -> u64 {
        u64::MAX >> (64 - 8 * self.len.clamp(1, count))
    }

    /// Whether the bytes agree with the first `count` of `text`, as far as there are any.
    #[inline]
    fn agrees(self, text: [u8; 8], count: u32) -> bool {
        (self.words[0] ^ u64::from_le_bytes(text)) & self.mask(count) == 0
    }

    /// Whether the bytes can start a method, which is printable up to a space, or a blank line before one.
    #[inline]
    fn may_be_request(self) -> bool {
        let word = self.words[0];
        // The lowest of these bits is in the first byte that is a space or is not printable.
        let stops = (word.wrapping_sub(ONES * 0x21) | word) & ONES << 7 & self.mask(8);
        let stop = (stops & stops.wrapping_neg()) >> 7;
        word & (stop * 0xff) == stop * 0x20 || is_line_break(word.to_le_bytes()[0])
    }
}

#[inline]
fn is_line_break(byte: u8) -> bool {
    matches!(byte, b'\r' | b'\n')
}
