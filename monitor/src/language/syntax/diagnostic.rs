//! Errors and warnings about a specification.

use std::fmt;

use annotate_snippets::{Annotation, AnnotationKind, Level, Renderer, Snippet};

use super::{Location, Sources, Span};

/// A mistake at a place in a specification.
#[derive(Clone, Debug)]
pub(crate) struct Fault {
    span: Span,
    message: String,
    help: String,
}

impl Fault {
    pub(crate) fn new(span: Span, message: impl Into<String>, help: impl Into<String>) -> Self {
        Self { span, message: message.into(), help: help.into() }
    }

    /// This fault with asterisks where it quotes one of `secrets`.
    pub(crate) fn without(mut self, secrets: &[Vec<u8>]) -> Self {
        for secret in secrets.iter().map(|secret| format!("\"{}\"", crate::event::Escaped(secret)))
        {
            self.message = self.message.replace(&secret, "\"****\"");
            self.help = self.help.replace(&secret, "\"****\"");
        }
        self
    }

    /// An unknown name, with the closest known one, or else all of them, as the suggestion.
    pub(crate) fn unknown(span: Span, message: String, name: &str, known: &[&str]) -> Self {
        let help = match closest(name, known) {
            Some(close) => format!("did you mean `{close}`?"),
            None => format!("expected one of: {}", known.join(", ")),
        };
        Self::new(span, message, help)
    }

    pub(crate) fn message(&self) -> &str {
        &self.message
    }

    pub(crate) fn error(self, sources: &Sources) -> Diagnostic {
        self.locate(sources, None)
    }

    pub(crate) fn warning(self, sources: &Sources, code: &'static str) -> Diagnostic {
        self.locate(sources, Some(code))
    }

    fn locate(self, sources: &Sources, code: Option<&'static str>) -> Diagnostic {
        Diagnostic::new(code, sources.locate(self.span), &self.message, &self.help)
    }
}

/// The name in `known` of which `name` is most likely a misspelling.
pub(crate) fn closest<'a>(name: &str, known: &[&'a str]) -> Option<&'a str> {
    let name = name.to_lowercase();
    let distance = |known: &str| strsim::osa_distance(&name, &known.to_lowercase());
    let misspelt =
        known.iter().filter(|known| name.len() < 64 && distance(known) <= name.len().div_ceil(3));
    let abbreviated = || known.iter().find(|known| known.len() > 2 && name.starts_with(**known));
    misspelt.min_by_key(|known| distance(known)).or_else(abbreviated).copied()
}

/// An error or a warning about a specification.
///
/// It displays as a compiler's would: position, the line with a caret, and a suggestion. The
/// alternate form, `{:#}`, adds terminal colours.
#[derive(Clone, Debug)]
pub struct Diagnostic {
    code: Option<&'static str>,
    location: Location,
    message: Box<str>,
    help: Box<str>,
}

impl Diagnostic {
    pub(crate) fn new(
        code: Option<&'static str>,
        location: Location,
        message: &str,
        help: &str,
    ) -> Self {
        Self { code, location, message: message.into(), help: help.into() }
    }

    /// The name of the warning, such as `shadowing`. Errors have none.
    pub fn code(&self) -> Option<&'static str> {
        self.code
    }

    /// Where it is.
    pub fn location(&self) -> &Location {
        &self.location
    }

    /// What is wrong.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// What to do about it.
    pub fn help(&self) -> &str {
        &self.help
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let title = match self.code {
            Some(code) => Level::WARNING.primary_title(self.message()).id(code),
            None => Level::ERROR.primary_title(self.message()),
        };
        let group =
            title.element(self.location.underlined(None)).element(Level::HELP.message(self.help()));
        f.write_str(&renderer(f).render(&[group]))
    }
}

impl std::error::Error for Diagnostic {}

impl Location {
    pub(crate) fn underlined<'a>(&'a self, label: Option<&'a str>) -> Snippet<'a, Annotation<'a>> {
        let underline = AnnotationKind::Primary.span(self.span.range()).label(label);
        Snippet::source(self.source.text()).path(self.file()).annotation(underline)
    }
}

pub(crate) fn renderer(f: &fmt::Formatter<'_>) -> Renderer {
    if f.alternate() { Renderer::styled() } else { Renderer::plain() }
}
