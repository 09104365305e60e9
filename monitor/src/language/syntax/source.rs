//! Specification texts and places in them.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::ops::{Index, Range};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::ser::{Serialize, SerializeStruct, Serializer};

use crate::event::Escaped;
use crate::input::TextReader;

/// The largest text that is compiled, in bytes.
pub(crate) const SIZE_LIMIT: usize = 1 << 20;

/// The text of a specification, and a name for it in messages.
#[derive(Clone, Debug)]
pub struct Source {
    name: Arc<str>,
    text: Arc<str>,
    path: Option<Arc<PathBuf>>,
}

impl Source {
    /// A text named, for instance, by its path.
    pub fn new(name: &str, text: &str) -> Self {
        let name = Escaped(name.as_bytes()).to_string();
        Self {
            name: name.into(),
            text: text.strip_prefix('\u{feff}').unwrap_or(text).into(),
            path: None,
        }
    }

    /// The text of a file in UTF-8 or UTF-16, which may be compressed with gzip or zstd.
    ///
    /// # Errors
    ///
    /// If it cannot be read, or is no such text.
    pub fn read(path: &Path) -> io::Result<Self> {
        // Read enough for the parser to refuse an oversized text, but do not read a device for ever.
        let (mut bytes, limit) = (Vec::new(), 2 * SIZE_LIMIT);
        TextReader::new(File::open(path)?).take(limit as u64).read_to_end(&mut bytes)?;
        if let (Err(error), true) = (str::from_utf8(&bytes), bytes.len() < limit) {
            let line = bytes[..error.valid_up_to()].split(|&byte| byte == b'\n').count();
            return Err(io::Error::new(
                io::ErrorKind::InvalidData,
                format!(
                    "line {line} is not UTF-8\nhelp: save it as UTF-8; in a string, write other bytes as \\xff"
                ),
            ));
        }
        let text = String::from_utf8_lossy(&bytes).replace("\r\n", "\n").replace('\r', "\n");
        Ok(Self {
            path: Some(path.to_owned().into()),
            ..Self::new(&path.display().to_string(), &text)
        })
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        self.path.as_deref().map(PathBuf::as_path)
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    pub(crate) fn locate(&self, span: Span) -> Location {
        Location { source: self.clone(), span }
    }
}

/// All the texts of a specification. Indexing with a [`Span`] gives the text of that span.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sources(Arc<Vec<Source>>);

impl Sources {
    /// Adds `source`, and returns the index that its spans must carry.
    pub(crate) fn add(&mut self, source: Source) -> usize {
        Arc::make_mut(&mut self.0).push(source);
        self.0.len() - 1
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Source> {
        self.0.iter()
    }

    pub(crate) fn of(&self, span: Span) -> &Source {
        &self.0[span.source]
    }

    pub(crate) fn locate(&self, span: Span) -> Location {
        self.of(span).locate(span)
    }
}

impl Index<Span> for Sources {
    type Output = str;

    fn index(&self, span: Span) -> &str {
        &self.of(span).text[span.range()]
    }
}

/// A range of bytes in a source.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    /// The index of the text in [`Sources`].
    pub(crate) source: usize,
    pub(crate) start: usize,
    pub(crate) end: usize,
}

impl Span {
    pub(crate) fn to(self, last: Self) -> Self {
        Self { end: last.end, ..self }
    }

    pub(crate) fn contains(self, inner: Self) -> bool {
        self.source == inner.source && self.range().contains(&inner.start)
    }

    pub(crate) fn range(self) -> Range<usize> {
        self.start..self.end
    }
}

/// A piece of a specification. It displays as `file:line:column`.
#[derive(Clone, Debug)]
pub struct Location {
    pub(crate) source: Source,
    pub(crate) span: Span,
}

impl Location {
    /// The name of the source.
    pub fn file(&self) -> &str {
        &self.source.name
    }

    /// The line on which the piece starts, from 1.
    pub fn line(&self) -> usize {
        self.before().matches('\n').count() + 1
    }

    /// The character of that line at which it starts, from 1.
    pub fn column(&self) -> usize {
        self.before().chars().rev().take_while(|&c| c != '\n').count() + 1
    }

    /// The piece itself.
    pub fn text(&self) -> &str {
        &self.source.text[self.span.range()]
    }

    fn before(&self) -> &str {
        &self.source.text[..self.span.start]
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.file(), self.line(), self.column())
    }
}

/// Serialises as `file`, `line`, `column` and `text`.
impl Serialize for Location {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("Location", 4)?;
        fields.serialize_field("file", self.file())?;
        fields.serialize_field("line", &self.line())?;
        fields.serialize_field("column", &self.column())?;
        fields.serialize_field("text", self.text())?;
        fields.end()
    }
}
