//! `msghdr` and `mmsghdr`, whose members are each a word wide.

use crate::base::kernel::{read_user, read_words};
use crate::base::payload::UserBytes;

/// The size of an `mmsghdr`, and the position of `msg_len` in it, in words.
const SIZE: u32 = 8;
const LEN: u32 = 7;

#[derive(Clone, Copy)]
pub(super) struct MessageHeader {
    address: u64,
    word: u32,
}

impl MessageHeader {
    /// The header at `index` in an array of `mmsghdr`.
    #[inline(always)]
    pub(super) fn at(array: u64, index: u32, word: u32) -> Self {
        Self { address: array + u64::from(index) * u64::from(SIZE * word), word }
    }

    /// The address of the message's `sockaddr`, which may be null, and the `sockaddr`'s length.
    #[inline(always)]
    pub(super) fn name(self) -> Option<(u64, u32)> {
        read_words(self.address, self.word).map(|[address, len]| (address, len as u32))
    }

    #[inline(always)]
    pub(super) fn bytes(self) -> UserBytes {
        let vectors = read_words(self.address + u64::from(2 * self.word), self.word);
        vectors.map_or_else(UserBytes::default, |[iovecs, count]| {
            UserBytes::iovecs(iovecs, count, self.word)
        })
    }

    /// How many of the message's bytes moved. Only an `mmsghdr` has this field.
    #[inline(always)]
    pub(super) fn moved(self) -> Option<u32> {
        read_user(self.address + u64::from(LEN * self.word))
    }
}
