//! Decompresses the headers of one direction, also if the start of its dynamic table was not seen.
//!
//! An index counts back from the newest entry, so the entries that were seen keep their meaning whatever
//! came before them. The decoders of other crates stop at an index that they do not have. So only the static
//! table and the Huffman code are taken from a crate.

use std::collections::VecDeque;
use std::sync::LazyLock;

use httlib_huffman::DecoderSpeed;

use crate::event::Missing;

const STATIC_LEN: usize = 61;
/// What RFC 7541 adds to the size of each entry.
const ENTRY_OVERHEAD: usize = 32;
const INITIAL_SIZE: usize = 4096;
/// No more of a table is kept. An older entry is then unknown.
const SIZE_LIMIT: usize = 64 << 10;

/// The names and the values of the static table, whose first index is 1.
static STATIC: LazyLock<Vec<(&[u8], &[u8])>> = LazyLock::new(|| {
    static TABLE: LazyLock<httlib_hpack::table::Table<'_>> = LazyLock::new(Default::default);
    (1..).map_while(|index| TABLE.get(index)).collect()
});

/// A string as it was sent.
#[derive(Clone, Copy, Debug)]
pub(super) struct Coded<'a> {
    bytes: &'a [u8],
    is_huffman: bool,
}

/// Decodes strings. It remembers the last one, since a client that keeps its paths out of the table often sends
/// the same path again.
#[derive(Debug, Default)]
pub(super) struct StringDecoder {
    coded: Vec<u8>,
    decoded: Vec<u8>,
}

impl StringDecoder {
    #[inline]
    pub(super) fn decode<'a>(&'a mut self, string: Coded<'a>) -> Result<&'a [u8], Missing> {
        if !string.is_huffman {
            return Ok(string.bytes);
        }
        if string.bytes != self.coded {
            self.coded.clear();
            self.decoded.clear();
            if httlib_huffman::decode(string.bytes, &mut self.decoded, DecoderSpeed::FiveBits)
                .is_err()
            {
                self.decoded.clear();
                return Err(Missing::Protocol);
            }
            self.coded.extend_from_slice(string.bytes);
        }
        Ok(&self.decoded)
    }

    pub(super) fn heap_size(&self) -> usize {
        self.coded.capacity() + self.decoded.capacity()
    }
}

/// One header. A part is `None` if it refers to an entry that was not seen.
#[derive(Clone, Copy, Debug)]
pub(super) struct HeaderField<'a> {
    pub(super) name: Option<&'a [u8]>,
    pub(super) value: Option<Coded<'a>>,
}

/// The name of an entry.
#[derive(Clone, Copy, Debug)]
enum EntryName {
    Unknown,
    /// A name of the static table, as most are.
    Static(&'static [u8]),
    /// It has this many bytes, which come before those of the value.
    Stored(usize),
}

#[derive(Debug)]
struct Entry {
    /// Where its bytes start, counting those that have been dropped.
    start: usize,
    name: EntryName,
    value: usize,
    is_huffman: bool,
}

impl Entry {
    /// The least that the sender counts for the entry. So no entry is dropped before the sender drops it.
    fn size(&self) -> usize {
        let name = match self.name {
            EntryName::Unknown => 0,
            EntryName::Static(name) => name.len(),
            EntryName::Stored(len) => len,
        };
        // The longest code has 30 bits.
        ENTRY_OVERHEAD + name + if self.is_huffman { self.value * 8 / 30 } else { self.value }
    }
}

/// The entries of a dynamic table that have been seen, the newest first.
#[derive(Debug, Default)]
struct Entries {
    all: VecDeque<Entry>,
    bytes: Vec<u8>,
    /// How many bytes have been dropped from the start of `bytes`.
    dropped: usize,
    size: usize,
    limit: usize,
}

/// The state of the compression in one direction.
#[derive(Debug)]
pub(super) struct Table {
    entries: Entries,
    /// Why an entry is not here.
    pub(super) unknown: Missing,
    /// The name and the value that are being read.
    name: Vec<u8>,
    value: StringDecoder,
}

impl Default for Table {
    fn default() -> Self {
        Self::after(Missing::HeaderTable)
    }
}

impl Table {
    /// The table of a connection that begins now.
    pub(super) fn empty() -> Self {
        Self::new(INITIAL_SIZE, Missing::Protocol)
    }

    /// A table whose entries so far are unknown.
    pub(super) fn after(cause: Missing) -> Self {
        Self::new(SIZE_LIMIT, cause)
    }

    fn new(limit: usize, unknown: Missing) -> Self {
        let entries = Entries { limit, ..Entries::default() };
        Self { entries, unknown, name: Vec::new(), value: StringDecoder::default() }
    }

    pub(super) fn heap_size(&self) -> usize {
        let Entries { all, bytes, .. } = &self.entries;
        let buffers = bytes.capacity() + self.name.capacity() + self.value.heap_size();
        all.capacity() * size_of::<Entry>() + buffers
    }

    /// Gives `take` each header of `block`. It returns whether it has read the value, which is then decoded
    /// once for all later uses.
    #[inline]
    pub(super) fn decode(
        &mut self,
        mut block: &[u8],
        mut take: impl FnMut(HeaderField<'_>) -> Result<bool, Missing>,
    ) -> Result<(), Missing> {
        let Self { entries, name: buffer, value: decoder, .. } = self;
        while let Some(&first) = block.first() {
            match first {
                0x80.. => _ = take(entries.get(integer(&mut block, 7)?)?)?,
                0x20..0x40 => {
                    entries.limit = integer(&mut block, 5)?.min(SIZE_LIMIT);
                    entries.evict();
                }
                _ => {
                    let is_added = first >= 0x40;
                    let mut store = |name: &[u8]| {
                        name.clone_into(buffer);
                        EntryName::Stored(name.len())
                    };
                    let name = match integer(&mut block, if is_added { 6 } else { 4 })? {
                        0 => store(decoder.decode(string(&mut block)?)?),
                        index @ ..=STATIC_LEN => EntryName::Static(STATIC[index - 1].0),
                        index => entries.get(index)?.name.map_or(EntryName::Unknown, store),
                    };
                    let mut value = string(&mut block)?;
                    let (known, stored) = name.split(buffer);
                    let is_read = take(HeaderField { name: known, value: Some(value) })?;
                    if is_added && is_read {
                        value = Coded { bytes: decoder.decode(value)?, is_huffman: false };
                    }
                    if is_added {
                        entries.add(name, &buffer[..stored], value);
                    }
                }
            }
        }
        Ok(())
    }
}

impl EntryName {
    /// The name, and how many of an entry's `bytes` it takes.
    #[inline]
    fn split(self, bytes: &[u8]) -> (Option<&[u8]>, usize) {
        match self {
            Self::Unknown => (None, 0),
            Self::Static(name) => (Some(name), 0),
            Self::Stored(len) => (Some(&bytes[..len]), len),
        }
    }
}

impl Entries {
    #[inline]
    fn get(&self, index: usize) -> Result<HeaderField<'_>, Missing> {
        let Some(position) = index.checked_sub(STATIC_LEN + 1) else {
            let &(name, bytes) = STATIC.get(index.wrapping_sub(1)).ok_or(Missing::Protocol)?;
            let value = Coded { bytes, is_huffman: false };
            return Ok(HeaderField { name: Some(name), value: Some(value) });
        };
        let Some(entry) = self.all.get(position) else {
            return Ok(HeaderField { name: None, value: None });
        };
        let bytes = &self.bytes[entry.start - self.dropped..];
        let (name, stored) = entry.name.split(bytes);
        let value = Coded { bytes: &bytes[stored..][..entry.value], is_huffman: entry.is_huffman };
        Ok(HeaderField { name, value: Some(value) })
    }

    /// `stored` are the bytes of a name that is stored.
    #[inline]
    fn add(&mut self, name: EntryName, stored: &[u8], Coded { bytes, is_huffman }: Coded<'_>) {
        let start = self.dropped + self.bytes.len();
        let entry = Entry { start, name, value: bytes.len(), is_huffman };
        if !stored.is_empty() {
            self.bytes.extend_from_slice(stored);
        }
        self.bytes.extend_from_slice(bytes);
        self.size += entry.size();
        self.all.push_front(entry);
        self.evict();
    }

    #[inline]
    fn evict(&mut self) {
        while self.size > self.limit
            && let Some(oldest) = self.all.pop_back()
        {
            self.size -= oldest.size();
        }
        let unused = self.all.back().map_or(self.bytes.len(), |oldest| oldest.start - self.dropped);
        if 2 * unused > self.bytes.len() {
            self.bytes.drain(..unused);
            self.dropped += unused;
        }
    }
}

/// Takes an integer whose first byte has this many `bits` of it.
#[inline]
fn integer(block: &mut &[u8], bits: u32) -> Result<usize, Missing> {
    let mut next =
        || block.split_off_first().map(|&byte| usize::from(byte)).ok_or(Missing::Protocol);
    let mask = (1 << bits) - 1;
    let mut number = next()? & mask;
    if number < mask {
        return Ok(number);
    }
    for shift in [0, 7, 14, 21] {
        let byte = next()?;
        number += (byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok(number);
        }
    }
    Err(Missing::Protocol)
}

#[inline]
fn string<'a>(block: &mut &'a [u8]) -> Result<Coded<'a>, Missing> {
    let is_huffman = block.first().is_some_and(|&first| first >= 0x80);
    let len = integer(block, 7)?;
    Ok(Coded { bytes: block.split_off(..len).ok_or(Missing::Protocol)?, is_huffman })
}

#[cfg(test)]
mod tests {
    use httlib_hpack::Encoder;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    type Decoded = Vec<(Option<Vec<u8>>, Option<Vec<u8>>)>;

    fn decode(table: &mut Table, block: &[u8]) -> Decoded {
        let (mut all, mut decoder) = (Vec::new(), StringDecoder::default());
        let decoded = table.decode(block, |HeaderField { name, value }| {
            let value = value.map(|value| decoder.decode(value).unwrap().to_vec());
            all.push((name.map(<[u8]>::to_vec), value));
            Ok(all.len() % 2 == 0)
        });
        assert_eq!(decoded, Ok(()));
        all
    }

    proptest! {
        #![proptest_config(Config { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn a_table_that_is_joined_late_gives_each_header_or_leaves_it_unknown(
            headers in prop::collection::vec(("[a-c]|:path", "[x-z]{0,2}|[ -~]{200}", 0..32_u8), 1..120),
            joined in 0..40_usize,
        ) {
            let (mut encoder, mut whole, mut late) = (Encoder::default(), Table::empty(), Table::default());
            for (index, (name, value, flags)) in headers.into_iter().enumerate() {
                let (name, value, mut block) = (name.into_bytes(), value.into_bytes(), Vec::new());
                encoder.encode((name.clone(), value.clone(), flags), &mut block).unwrap();
                prop_assert_eq!(decode(&mut whole, &block), [(Some(name.clone()), Some(value.clone()))]);
                if index >= joined {
                    let (own_name, own_value) = decode(&mut late, &block).remove(0);
                    prop_assert!(own_name.is_none_or(|own| own == name) && own_value.is_none_or(|own| own == value));
                }
            }
            prop_assert!(whole.heap_size() < 16 * INITIAL_SIZE);
        }
    }
}
