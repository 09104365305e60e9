//! Reads an event of a declared kind from a row of CSV: the kind, then its fields in order.

use csv_core::{ReadRecordResult, Reader, ReaderBuilder, Terminator};

use super::json::check_range;
use crate::event::{Declared, Escaped, Event, Field, Type, Value};

pub(super) struct Parser {
    reader: Reader,
    cells: Vec<u8>,
    ends: Vec<usize>,
    /// How much of each the current row fills. A quoted cell can go on over several lines.
    filled: (usize, usize),
    pub(super) in_row: bool,
}

impl Parser {
    /// Cells are divided by whichever of `,`, `;` and tab follows the kind in `first_line`.
    pub(super) fn new(first_line: &[u8]) -> Self {
        let delimiter =
            first_line.iter().copied().find(|byte| b",;\t".contains(byte)).unwrap_or(b',');
        let reader =
            ReaderBuilder::new().delimiter(delimiter).terminator(Terminator::Any(b'\n')).build();
        Self { reader, cells: vec![0; 256], ends: vec![0; 16], filled: (0, 0), in_row: false }
    }

    /// Takes a line, and gives whether it completed a row, which is then in `event`.
    pub(super) fn parse(
        &mut self,
        line: &[u8],
        declared: &[Declared],
        event: &mut Event,
    ) -> Result<bool, String> {
        self.feed(line);
        self.in_row = !self.feed(b"\n");
        if self.in_row {
            return Ok(false);
        }
        let ends = &self.ends[..std::mem::take(&mut self.filled).1];
        let starts = [0].into_iter().chain(ends.iter().copied());
        let mut cells = starts.zip(ends).map(|(start, &end)| self.cells[start..end].trim_ascii());
        let name = cells.next().unwrap_or_default();
        if name.is_empty() && cells.clone().all(<[u8]>::is_empty) {
            return Ok(false);
        }
        let kind = declared
            .iter()
            .find(|kind| kind.name.as_bytes() == name)
            .ok_or_else(|| undeclared(name, declared))?;
        // A spreadsheet pads every row to the longest.
        if ends.len() <= kind.fields.len()
            || cells.clone().skip(kind.fields.len()).any(|cell| !cell.is_empty())
        {
            let names: Vec<_> = kind.fields.iter().map(|(name, _)| name.as_str()).collect();
            return Err(format!(
                "`{}` is declared with the fields ({}), but this row has {}",
                kind.name,
                names.join(", "),
                ends.len() - 1
            ));
        }
        let time = event.time();
        event.reset(&kind.name).set_field(Field::Time, time.into());
        for ((name, ty), cell) in kind.fields.iter().zip(cells) {
            let value = value(cell, *ty)
                .ok_or_else(|| format!("`{name}` must be {ty}, not {:.40}", Value::Bytes(cell)))?;
            event.set(
                name,
                Field::named(name).map_or(Ok(value), |field| check_range(field, value))?,
            );
        }
        Ok(true)
    }

    /// Whether `input` ended a row.
    fn feed(&mut self, mut input: &[u8]) -> bool {
        while !input.is_empty() {
            let (cells, ends) = &mut self.filled;
            let (result, read, written, ended) =
                self.reader.read_record(input, &mut self.cells[*cells..], &mut self.ends[*ends..]);
            input = &input[read..];
            *cells += written;
            *ends += ended;
            match result {
                ReadRecordResult::OutputFull => self.cells.resize(2 * self.cells.len(), 0),
                ReadRecordResult::OutputEndsFull => self.ends.resize(2 * self.ends.len(), 0),
                ReadRecordResult::Record => return true,
                ReadRecordResult::InputEmpty | ReadRecordResult::End => {}
            }
        }
        false
    }
}

fn value(cell: &[u8], ty: Type) -> Option<Value<'_>> {
    match ty {
        Type::Str => Some(cell.into()),
        _ if cell.is_empty() => Some(Value::None),
        Type::Bool if cell == b"1" || cell.eq_ignore_ascii_case(b"true") => Some(true.into()),
        Type::Bool if cell == b"0" || cell.eq_ignore_ascii_case(b"false") => Some(false.into()),
        Type::Int => str::from_utf8(cell).ok()?.parse().ok().map(Value::Int),
        _ => None,
    }
}

fn undeclared(name: &[u8], declared: &[Declared]) -> String {
    let known: Vec<_> = declared.iter().map(|kind| kind.name.as_str()).collect();
    let name = Escaped(&name[..name.len().min(40)]);
    format!("`{name}` is not a declared kind; a CSV row starts with one of: {}", known.join(", "))
}
