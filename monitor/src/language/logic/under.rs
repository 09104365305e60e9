//! A test of a path against places that are literals.

use std::path::PathBuf;
use std::sync::Arc;

use super::{Expr, Read};
use crate::event::Field;
use crate::files::Places;
use crate::language::syntax::Span;

/// `under(subject, places)`.
#[derive(Clone, Debug)]
pub(crate) struct Under {
    pub(crate) subject: Expr,
    pub(crate) places: Arc<Places>,
    /// Reads of the fields that have the file's other names. There are none unless `subject` is an event's file.
    pub(crate) aliases: Vec<Expr>,
    /// Whether it is `under(places, subject)` instead.
    pub(crate) is_reversed: bool,
    /// Whether a match counts against the program. The test then also finds a file that merely has a link in one
    /// of the places, or that a place has come to lead to. Those must not excuse a program.
    pub(crate) is_guard: bool,
    /// The places that do not exist, and where they are written.
    pub(crate) absent: Vec<(PathBuf, Span)>,
}

impl PartialEq for Under {
    fn eq(&self, other: &Self) -> bool {
        (&self.subject, &self.places, &self.aliases, self.is_reversed)
            == (&other.subject, &other.places, &other.aliases, other.is_reversed)
    }
}

impl Under {
    pub(crate) fn alias_fields(&self) -> impl Iterator<Item = Field> + Clone {
        self.aliases.iter().filter_map(|alias| match *alias {
            Expr::Read(Read::Field(field)) => Some(field),
            _ => None,
        })
    }

    /// Makes this a guard, if it is about an event's file.
    pub(crate) fn make_guard(&mut self) {
        let more: &[Field] = match self.alias_fields().next() {
            _ if self.is_guard => return,
            Some(Field::Origin) if self.is_reversed => &[Field::Given],
            Some(Field::Origin) => &[Field::Given, Field::Inode],
            Some(Field::ToOrigin) => &[Field::ToGiven],
            _ => return,
        };
        self.is_guard = true;
        if !self.is_reversed {
            self.places.follow_inner_links();
        }
        self.aliases.extend(more.iter().map(|&field| Expr::Read(Read::Field(field))));
    }
}
