//! The table of functions that a Go program needs at run time, and so keeps when it is stripped.

use std::ops::Range;

/// The first bytes of the table in Go 1.18 and 1.19, and from Go 1.20 on, for 64 bits.
const HEADERS: [[u8; 4]; 2] = [[0xf0, 0xff, 0xff, 0xff], [0xf1, 0xff, 0xff, 0xff]];
/// The positions of some words in the table's header.
const COUNT: usize = 1;
const TEXT: usize = 3;
const NAMES: usize = 4;
const ENTRIES: usize = 8;
/// The position of the words `minpc`, `maxpc` and `text` in the runtime's `moduledata`.
const BOUNDS: usize = 20;

pub(super) struct FunctionTable<'a> {
    names: &'a [u8],
    /// The start and the description of each function, the end of the last one, and then the descriptions.
    entries: &'a [u8],
    count: usize,
    /// The address from which the starts are counted.
    text: u64,
}

fn word(bytes: &[u8], index: usize) -> Option<u64> {
    bytes.as_chunks().0.get(index).copied().map(u64::from_le_bytes)
}

fn number(bytes: &[u8], index: usize) -> Option<u32> {
    bytes.as_chunks().0.get(index).copied().map(u32::from_le_bytes)
}

impl<'a> FunctionTable<'a> {
    /// Finds the table in the `section` at `address`. `data` gives the sections that may have the `moduledata`.
    ///
    /// Gives `None` if there is no table of a known version.
    pub(super) fn find(
        (address, section): (u64, &'a [u8]),
        data: impl Iterator<Item = &'a [u8]>,
    ) -> Option<Self> {
        let is_header = |bytes: &[u8; 8]| {
            matches!(bytes, [.., 0, 0, _, 8]) && HEADERS.iter().any(|own| bytes.starts_with(own))
        };
        let start = section.as_chunks().0.iter().position(is_header)? * 8;
        let (table, address) = (&section[start..], address.checked_add(start as u64)?);
        let size = |index| usize::try_from(word(table, index)?).ok();
        let (names, entries) = (table.get(size(NAMES)?..)?, table.get(size(ENTRIES)?..)?);
        let mut own = Self { names, entries, count: size(COUNT)?, text: word(table, TEXT)? };
        let ends = [number(entries, 0)?, number(entries, own.count.checked_mul(2)?)?];
        // From Go 1.26 on, only the `moduledata` has that address.
        if own.text == 0 {
            let text_in = |module: &[u8]| {
                let [first, last, text] = [0, 1, 2].map(|index| word(module, BOUNDS + index));
                let fits = ends.map(|end| text?.checked_add(end.into())) == [first, last];
                text.filter(|_| fits)
            };
            own.text = data
                .flat_map(|data| (0..data.len()).step_by(8).map(|start| &data[start..]))
                .filter(|module| word(module, 0) == Some(address))
                .find_map(text_in)?;
        }
        Some(own)
    }

    fn addresses(&self, index: usize) -> Option<Range<u64>> {
        let start = |index| self.text.checked_add(number(self.entries, 2 * index)?.into());
        Some(start(index)?..start(index + 1)?)
    }

    /// The addresses of the functions with this `name`.
    pub(super) fn named(&self, name: &[u8]) -> impl Iterator<Item = Range<u64>> {
        let rest = move |index| {
            let description = self.entries.get(number(self.entries, 2 * index + 1)? as usize..)?;
            self.names.get(number(description, 1)? as usize..)?.strip_prefix(name)?.first()
        };
        (0..self.count)
            .filter(move |&index| rest(index) == Some(&0))
            .filter_map(|index| self.addresses(index))
    }

    /// The addresses of the function that has `address`.
    pub(super) fn around(&self, address: u64) -> Option<Range<u64>> {
        (0..self.count).filter_map(|index| self.addresses(index)).find(|own| own.contains(&address))
    }
}
