//! Reads a trace, one entry at a time.

use std::io::Read;

use super::json::Line;
use super::lines::{Ending, LINE_LIMIT, Lines};
use super::metadata::Metadata;
use super::{Entry, Error, csv, json, upgrade};
use crate::event::{Declared, Escaped, Event, Field};
use crate::spec::Spec;

/// The most distinct warnings that are kept.
const WARNING_LIMIT: usize = 10;

/// Reads a trace in constant memory. Its first line shows whether it is JSON Lines or CSV.
///
/// The input can be UTF-8 or UTF-16, and can be compressed with gzip or zstd.
pub struct Reader<R> {
    lines: Lines<R>,
    declared: Vec<Declared>,
    format: Option<Format>,
    event: Event,
    metadata: Option<Metadata>,
    is_cut: bool,
    /// Whether this is a recording whose header does not list the `truncated` field of an `open`.
    /// The fields that are newer than the recording.
    lacks: Vec<Field>,
    /// Each warning, with the first line that caused it.
    warnings: Vec<(u64, String)>,
}

enum Format {
    Json(json::Parser),
    Csv(Box<csv::Parser>),
}

/// What a line held.
enum Found {
    Nothing,
    Event,
    Metadata,
}

impl<R: Read> Reader<R> {
    /// A reader that knows the kinds that `spec` declares. It buffers `input` itself.
    pub fn new(input: R, spec: &Spec) -> Self {
        Self {
            lines: Lines::new(input),
            declared: spec.declared.clone(),
            format: None,
            event: Event::new("init"),
            metadata: None,
            is_cut: false,
            lacks: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// The next entry, or `None` at the end.
    ///
    /// # Errors
    ///
    /// If the input fails or a line is malformed. Nothing after that line should be trusted.
    pub fn read(&mut self) -> Result<Option<Entry<'_>>, Error> {
        while let Some((range, ending)) = self.lines.next()? {
            match self
                .line(range, ending)
                .map_err(|problem| Error::Malformed { line: self.lines.number, problem })?
            {
                Found::Nothing => {}
                Found::Event => {
                    self.event.yield_to(&self.declared);
                    return Ok(Some(Entry::Event(&self.event)));
                }
                Found::Metadata => return Ok(self.metadata.as_ref().map(Metadata::entry)),
            }
        }
        match &self.format {
            Some(Format::Csv(parser)) if parser.is_in_row() && !self.is_cut() => {
                Err(Error::Malformed {
                    line: self.lines.number,
                    problem: "a quoted cell does not end".to_owned(),
                })
            }
            _ => Ok(None),
        }
    }

    /// Whether the next [`read`](Self::read) may have to wait for the input.
    pub fn may_block(&self) -> bool {
        !self.lines.has_line()
    }

    /// Whether the input was cut off: within a line, which was then left out, or within compressed data.
    pub fn is_cut(&self) -> bool {
        self.is_cut || self.lines.is_cut
    }

    /// Warnings about the unknown kinds and fields that were ignored so far, each with its first line.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.warnings.iter().map(|(line, warning)| format!("line {line}: {warning}"))
    }

    #[inline]
    fn line(&mut self, range: std::ops::Range<usize>, ending: Ending) -> Result<Found, String> {
        if ending == Ending::TooLong {
            return Err(format!("longer than {} MiB", LINE_LIMIT >> 20));
        }
        let mut line = self.lines.get(range);
        // Files that were joined can each have a byte-order mark.
        line = line.strip_prefix(b"\xef\xbb\xbf").unwrap_or(line);
        line = line.strip_suffix(b"\r").unwrap_or(line);
        let in_row = matches!(&self.format, Some(Format::Csv(parser)) if parser.is_in_row());
        if !in_row && line.iter().all(u8::is_ascii_whitespace) {
            return Ok(Found::Nothing);
        }
        let (is_first, is_last) = (self.format.is_none(), ending == Ending::EndOfInput);
        // A crash can leave zero bytes in place of the rest of the file.
        if is_last && !is_first && line.ends_with(b"\0") {
            self.is_cut = true;
            return Ok(Found::Nothing);
        }
        // A CSV row that was cut off can look like a whole row.
        if is_last && self.lines.is_cut && !matches!(self.format, Some(Format::Json(_))) {
            return Ok(Found::Nothing);
        }
        let format = match &mut self.format {
            Some(format) => format,
            undecided => undecided.insert(Format::of(line, &self.declared)?),
        };
        let parser = match format {
            Format::Json(parser) => parser,
            Format::Csv(parser) => {
                let parsed = parser.parse(line, &self.declared, &mut self.event);
                self.is_cut = is_last
                    && !is_first
                    && (parser.is_in_row()
                        || parsed.is_err() && parser.is_unfinished(&self.declared));
                return Ok(if !self.is_cut && parsed? { Found::Event } else { Found::Nothing });
            }
        };
        if is_last && json::is_unfinished(line, is_first) {
            self.is_cut = true;
            return Ok(Found::Nothing);
        }
        match parser.parse(line, &self.declared, &mut self.event)? {
            Line::Event => {
                if self.declared.iter().all(|kind| kind.name != self.event.kind_name()) {
                    upgrade::respell(&mut self.event);
                    if !self.lacks.is_empty() {
                        upgrade::complete(&mut self.event, &self.lacks);
                    }
                }
                if let Some(key) = parser.stray.take() {
                    self.warn(format!(
                        "`{}` has no field `{}`, so it is ignored",
                        self.event.kind_name(),
                        Escaped(key.as_bytes())
                    ));
                }
                Ok(Found::Event)
            }
            Line::Foreign => {
                let kind = Escaped(self.event.kind_name().as_bytes());
                self.warn(format!(
                    "`{kind}` is neither a built-in nor a declared kind, so no property sees it"
                ));
                Ok(Found::Event)
            }
            Line::Metadata => {
                self.metadata = Metadata::parse(line)?;
                if let Some(Metadata::Header { lacks, .. }) = &self.metadata {
                    self.lacks.clone_from(lacks);
                }
                Ok(if self.metadata.is_some() { Found::Metadata } else { Found::Nothing })
            }
        }
    }

    fn warn(&mut self, warning: String) {
        if self.warnings.len() < WARNING_LIMIT
            && self.warnings.iter().all(|(_, known)| *known != warning)
        {
            self.warnings.push((self.lines.number, warning));
        }
    }
}

impl Format {
    fn of(first_line: &[u8], declared: &[Declared]) -> Result<Self, String> {
        match first_line.trim_ascii_start().first() {
            Some(b'{') => Ok(Self::Json(json::Parser::default())),
            Some(b'[') => Err("this is a JSON array, but a trace has one object a line; convert it with `jq -c '.[]'`".to_owned()),
            _ if declared.is_empty() => Err("not a JSON object; to read CSV, declare its kinds with `event NAME(FIELD: TYPE, ...)`".to_owned()),
            _ => Ok(Self::Csv(Box::default())),
        }
    }
}
