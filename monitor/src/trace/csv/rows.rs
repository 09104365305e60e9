//! Splits lines into cells.

use csv_core::{ReadFieldResult, Reader, ReaderBuilder, Terminator};

const DELIMITERS: &[u8] = b",;\t|";

#[derive(Default)]
pub(super) struct Rows {
    /// The reader and its delimiter, which is detected from the first row with more than one cell.
    reader: Option<(Box<Reader>, u8)>,
    text: Vec<u8>,
    ends: Vec<usize>,
    /// Whether a quoted cell goes on in the next line.
    pub(super) is_open: bool,
}

impl Rows {
    /// Adds `line` to the current row, and returns whether the row is complete.
    pub(super) fn take(&mut self, line: &[u8]) -> bool {
        if !self.is_open {
            self.text.clear();
            self.ends.clear();
        }
        if self.reader.is_none() {
            // A spreadsheet can name the delimiter in a line of its own.
            let named = line.strip_prefix(b"sep=").and_then(|rest| rest.first().copied());
            self.reader = named.or_else(|| delimiter(line)).map(reader);
            if named.is_some() {
                return false;
            }
        }
        let mut provisional = None;
        let (reader, delimiter) = match &mut self.reader {
            Some(known) => known,
            None => provisional.insert(reader(b',')),
        };
        let is_blank = |byte: &u8| *byte == b' ' || *byte == b'\t' && *delimiter != b'\t';
        let mut is_cell_start = !self.is_open;
        let line = if *delimiter == b' ' && !self.is_open { line.trim_ascii_end() } else { line };
        for mut input in [line, b"\n"] {
            loop {
                // A quote counts only as a cell's first byte.
                if is_cell_start {
                    input = &input[input.iter().take_while(|byte| is_blank(byte)).count()..];
                }
                if input.is_empty() {
                    break;
                }
                let mut room = [0; 256];
                let (result, read, written) = reader.read_field(input, &mut room);
                input = &input[read..];
                self.text.extend_from_slice(&room[..written]);
                is_cell_start = matches!(result, ReadFieldResult::Field { .. });
                self.ends.extend(is_cell_start.then_some(self.text.len()));
                self.is_open = result != ReadFieldResult::Field { record_end: true };
            }
        }
        !self.is_open
    }

    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    pub(super) fn cell(&self, index: usize) -> Option<&[u8]> {
        let start = index.checked_sub(1).map_or(Some(&0), |before| self.ends.get(before))?;
        Some(self.text[*start..*self.ends.get(index)?].trim_ascii())
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = &[u8]> + Clone {
        (0..self.len()).filter_map(|index| self.cell(index))
    }
}

fn reader(delimiter: u8) -> (Box<Reader>, u8) {
    (
        ReaderBuilder::new().delimiter(delimiter).terminator(Terminator::Any(b'\n')).build().into(),
        delimiter,
    )
}

/// Guesses the delimiter from what follows the first word, which is a kind or a column's name.
fn delimiter(line: &[u8]) -> Option<u8> {
    let line = line.trim_ascii_start();
    let end = line.iter().position(|byte| *byte == b' ' || DELIMITERS.contains(byte))?;
    let next = *line[end..].iter().find(|&&byte| byte != b' ')?;
    // A name of several words, or a title, is no reason to split at spaces.
    let later =
        line[end..].iter().take_while(|&&byte| byte != b'"').find(|byte| DELIMITERS.contains(byte));
    Some(if DELIMITERS.contains(&next) { next } else { later.copied().unwrap_or(b' ') })
}
