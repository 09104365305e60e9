//! A first row that names the columns.

use super::rows::Rows;
use crate::event::{Declared, Field, Type};

/// The possible names of the column that holds the kind, the likeliest first.
const KIND_NAMES: [&str; 7] = ["event", "kind", "event_type", "type", "action", "op", "name"];

pub(super) struct Header {
    names: Vec<String>,
    /// The index of the column that holds the kind.
    pub(super) kind: usize,
}

impl Header {
    /// Parses `cells` as a header, if they are one. A data row that starts with a misspelt kind must not
    /// be taken for a header.
    pub(super) fn recognise<'a>(
        cells: impl Iterator<Item = &'a [u8]>,
        declared: &[Declared],
    ) -> Option<Self> {
        let cells: Vec<_> = cells.map(String::from_utf8_lossy).collect();
        if declared.iter().any(|kind| kind.name == cells[0]) {
            return None;
        }
        let names: Vec<_> = cells
            .iter()
            .map(|cell| cell.trim_start_matches('#').trim().to_lowercase().replace([' ', '-'], "_"))
            .collect();
        let is_field = |name: &String| {
            declared
                .iter()
                .flat_map(|kind| &kind.fields)
                .any(|(field, _)| field.eq_ignore_ascii_case(name))
        };
        let is_stamp = |name: &String| Field::STAMP.iter().any(|field| field.name() == name);
        let titled = |title: &&str| {
            let position = names.iter().position(|name| name == title)?;
            (position == 0
                || !is_field(&names[position])
                    && (is_field(&names[0]) || is_stamp(&names[0]) || names.iter().any(is_field)))
            .then_some(position)
        };
        let kind = match KIND_NAMES.iter().find_map(titled) {
            Some(kind) => kind,
            None if names.len() > 1 && names[1..].iter().all(is_field) => 0,
            None => return None,
        };
        Some(Self { names, kind })
    }

    pub(super) fn len(&self) -> usize {
        self.names.len()
    }

    fn column(&self, field: &str) -> Option<usize> {
        (0..self.len())
            .find(|&index| index != self.kind && self.names[index].eq_ignore_ascii_case(field))
    }

    /// Calls `set` with each field's cell, found by the column names. Returns false, without calling
    /// `set`, if the row has to be read in the order of the declaration instead.
    pub(super) fn assign(
        &self,
        kind: &Declared,
        row: &Rows,
        set: &mut impl FnMut(&str, Type, &[u8]) -> Result<(), String>,
    ) -> Result<bool, String> {
        let columns: Vec<_> = kind.fields.iter().map(|(name, _)| self.column(name)).collect();
        let stamps = Field::STAMP.iter().filter(|field| kind.type_of(field.name()).is_none());
        let stamps: Vec<_> =
            stamps.filter_map(|field| Some((field.name(), self.column(field.name())?))).collect();
        let is_in_order = self.kind == 0
            && stamps.is_empty()
            && (1..).zip(&columns).all(|(own, column)| column.is_none_or(|column| column == own));
        let is_blank = |column: usize| row.cell(column).is_none_or(<[u8]>::is_empty);
        if is_in_order && (columns.contains(&None) || row.len() != self.len()) {
            return Ok(false);
        }
        if let Some(((name, _), _)) =
            kind.fields.iter().zip(&columns).find(|(_, column)| column.is_none())
        {
            return Err(format!(
                "the header has no column `{name}`, which `{}` needs; add it, or remove the header",
                kind.name
            ));
        }
        let is_stray = |column: usize| {
            column != self.kind
                && !is_blank(column)
                && !columns.contains(&Some(column))
                && stamps.iter().all(|&(_, own)| own != column)
        };
        let lacks_cell = columns.iter().flatten().any(|&column| is_blank(column));
        if (self.len()..row.len()).any(is_stray)
            || columns.iter().flatten().any(|&column| column >= row.len())
            || lacks_cell && !is_in_order && (0..=columns.len()).any(is_stray)
        {
            return Err(format!(
                "this row does not fit the header; put each field of `{}` in its column, or remove the header",
                kind.name
            ));
        }
        let own = kind
            .fields
            .iter()
            .zip(columns.iter().flatten())
            .map(|((name, ty), &column)| (name.as_str(), *ty, column));
        for (name, ty, column) in
            own.chain(stamps.iter().map(|&(name, column)| (name, Type::Int, column)))
        {
            set(name, ty, row.cell(column).unwrap_or_default())?;
        }
        Ok(true)
    }
}
