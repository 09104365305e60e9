//! Reads an event of a declared kind from a row of CSV: the kind, then its fields in order.

mod header;
mod rows;

use super::json::check_range;
use crate::event::{Declared, Escaped, Event, Field, Type, Value};
use header::Header;
use rows::Rows;

#[derive(Default)]
pub(super) struct Parser {
    rows: Rows,
    header: Option<Header>,
    has_rows: bool,
}

impl Parser {
    /// Whether a quoted cell goes on in the next line.
    pub(super) fn is_in_row(&self) -> bool {
        self.rows.is_open
    }

    /// Takes a line, and gives whether it completed a row, which is then in `event`.
    pub(super) fn parse(
        &mut self,
        line: &[u8],
        declared: &[Declared],
        event: &mut Event,
    ) -> Result<bool, String> {
        if str::from_utf8(line).is_err() {
            return Err("this is not UTF-8; save the file as UTF-8".to_owned());
        }
        if !self.rows.take(line) || self.rows.cells().all(<[u8]>::is_empty) {
            return Ok(false);
        }
        if !std::mem::replace(&mut self.has_rows, true) {
            self.header = Header::recognise(self.rows.cells(), declared);
            if self.header.is_some() {
                return Ok(false);
            }
        }
        let name = self.kind_name();
        let kind = declared
            .iter()
            .find(|kind| kind.name.as_bytes() == name)
            .ok_or_else(|| undeclared(name, declared))?;
        let time = event.time();
        event.reset(&kind.name).set_field(Field::Time, time.into());
        let mut set = |name: &str, ty: Type, cell: &[u8]| {
            let value = value(cell, ty)
                .ok_or_else(|| format!("`{name}` must be {ty}, not {:.40}", Value::Bytes(cell)))?;
            event.set(
                name,
                Field::named(name).map_or(Ok(value), |field| check_range(field, value))?,
            );
            Ok(())
        };
        if let Some(header) = &self.header
            && header.assign(kind, &self.rows, &mut set)?
        {
            return Ok(true);
        }
        let (count, cells) = (self.rows.len() - 1, self.rows.cells().skip(1));
        // A spreadsheet pads every row to the longest.
        if count < kind.fields.len()
            || cells.clone().skip(kind.fields.len()).any(|cell| !cell.is_empty())
        {
            let names: Vec<_> = kind.fields.iter().map(|(name, _)| name.as_str()).collect();
            return Err(format!(
                "`{}` is declared with the fields ({}), but this row has {count}",
                kind.name,
                names.join(", ")
            ));
        }
        kind.fields
            .iter()
            .zip(cells)
            .try_for_each(|((name, ty), cell)| set(name, *ty, cell))
            .map(|()| true)
    }

    fn kind_name(&self) -> &[u8] {
        self.rows.cell(self.header.as_ref().map_or(0, |header| header.kind)).unwrap_or_default()
    }

    /// Whether the row that failed to parse could be a valid row that was cut off.
    pub(super) fn is_unfinished(&self, declared: &[Declared]) -> bool {
        let (name, count) = (self.kind_name(), self.rows.len());
        let is_start = |kind: &Declared| match &self.header {
            Some(header) => count < header.len(),
            None if count == 1 => kind.name.as_bytes().starts_with(name),
            None => kind.name.as_bytes() == name && count <= kind.fields.len(),
        };
        declared.iter().any(is_start)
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
