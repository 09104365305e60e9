//! Gathers the texts of a specification, and works out what their names refer to.
//!
//! The user's texts share one set of names. Each module of the library has its own, which others
//! reach as `MODULE.NAME`. A definition hides a built-in kind of its name, within its own set.

mod instances;
pub mod library;
mod setting;
#[cfg(test)]
mod tests;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub(crate) use instances::Instance;
pub(crate) use setting::Setting;

use crate::event::Escaped;
use crate::language::syntax::ast::{Definition, File, Name};
use crate::language::syntax::{Fault, KEYWORDS, Source, Sources, Span, parse};

const FILE_LIMIT: usize = 1_000;

/// The parsed texts of a specification, with their definitions and the `--set` values.
#[derive(Default)]
pub(crate) struct Modules {
    pub(crate) sources: Sources,
    texts: Vec<Text>,
    /// For each full name, the index in `texts` and the index among that text's definitions.
    definitions: BTreeMap<String, (usize, usize)>,
    settings: Vec<Setting>,
    /// The files that were read, by their real paths.
    paths: Vec<PathBuf>,
    pub(crate) surroundings: Surroundings,
    /// The values that `file` has read.
    pub(crate) values: RefCell<BTreeMap<PathBuf, Vec<u8>>>,
}

/// What a specification may read beside its texts.
#[derive(Clone, Debug, Default)]
pub(crate) struct Surroundings {
    pub(crate) reads_files: bool,
    /// The user's environment.
    pub(crate) variables: BTreeMap<Vec<u8>, Vec<u8>>,
}

impl Surroundings {
    pub(crate) fn variable(&self, name: &[u8]) -> Option<&[u8]> {
        self.variables.get(name).map(Vec::as_slice)
    }
}

struct Text {
    /// The index in [`Sources`], which the spans of this text carry.
    source: usize,
    origin: SourceOrigin,
    file: File,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum SourceOrigin {
    Given,
    /// Another text includes this one with `use "FILE"`.
    Included,
    Library(&'static str),
}

impl Modules {
    /// Adds a text of the user's, which `parse` reads.
    pub(crate) fn add(
        &mut self,
        source: &Source,
        parse: fn(&str, usize) -> Result<File, Fault>,
    ) -> Result<(), Fault> {
        self.paths.extend(source.path().and_then(|path| path.canonicalize().ok()));
        self.load(source, SourceOrigin::Given, parse)
    }

    pub(crate) fn set(&mut self, name: &str, value: &str) {
        self.settings.push(Setting::new(name, value, &mut self.sources));
    }

    fn load(
        &mut self,
        text: &Source,
        origin: SourceOrigin,
        parse: fn(&str, usize) -> Result<File, Fault>,
    ) -> Result<(), Fault> {
        let source = self.sources.add(text.clone());
        self.texts.push(Text { source, origin, file: parse(text.text(), source)? });
        Ok(())
    }

    /// Loads each file and module that the texts refer to, once, and indexes the definitions.
    pub(crate) fn link(&mut self, surroundings: Surroundings) -> Result<(), Fault> {
        self.surroundings = surroundings;
        let mut next = 0;
        while let Some(Text { file, .. }) = self.texts.get(next) {
            let (includes, modules) = (file.includes.clone(), file.modules.clone());
            for path in &includes {
                self.include(path)?;
            }
            for (name, source) in modules.iter().filter_map(|name| library::module(name)) {
                if self.texts.iter().all(|text| text.origin != SourceOrigin::Library(name)) {
                    self.load(&source, SourceOrigin::Library(name), parse)?;
                }
            }
            next += 1;
        }
        self.enter_definitions()
    }

    fn include(&mut self, Name { text, span }: &Name) -> Result<(), Fault> {
        if !self.surroundings.reads_files {
            return Err(Fault::new(
                *span,
                "no file can be read here",
                "put its text in place of this line",
            ));
        }
        if self.paths.len() >= FILE_LIMIT {
            let message = format!("a specification can have {FILE_LIMIT} files");
            return Err(Fault::new(*span, message, "join some of them"));
        }
        let directory = self.sources.of(*span).path().and_then(Path::parent);
        let path = directory.unwrap_or(Path::new("")).join(text);
        let unreadable = |error: std::io::Error| {
            let error = error.to_string();
            let (cause, help) = error
                .split_once("\nhelp: ")
                .unwrap_or((&error, "a relative path starts from the file that has the `use`"));
            let name = Escaped(path.as_os_str().as_encoded_bytes());
            Fault::new(*span, format!("cannot read {name}: {cause}"), help)
        };
        let real = path.canonicalize().map_err(unreadable)?;
        if self.paths.contains(&real) {
            return Ok(());
        }
        self.paths.push(real);
        self.load(&Source::read(&path).map_err(unreadable)?, SourceOrigin::Included, parse)
    }

    fn enter_definitions(&mut self) -> Result<(), Fault> {
        for (index, text) in self.texts.iter().enumerate() {
            for (position, Definition { name, .. }) in text.file.definitions.iter().enumerate() {
                let own = name.text.as_str();
                let mut declared = self.files().flat_map(|file| &file.declarations);
                let is_taken = KEYWORDS.contains(&own)
                    || !matches!(text.origin, SourceOrigin::Library(_))
                        && declared.any(|kind| kind.name.text == own);
                drop(declared);
                if is_taken
                    || self
                        .definitions
                        .insert(text.origin.qualify(own), (index, position))
                        .is_some()
                {
                    let message = format!("the name `{own}` is taken");
                    return Err(Fault::new(name.span, message, "give this definition another"));
                }
            }
        }
        Ok(())
    }

    pub(crate) fn files(&self) -> impl Iterator<Item = &File> {
        self.texts.iter().map(|text| &text.file)
    }

    fn origin(&self, at: Span) -> SourceOrigin {
        let found = self.texts.binary_search_by_key(&at.source, |text| text.source);
        found.map_or(SourceOrigin::Given, |index| self.texts[index].origin)
    }

    pub(crate) fn is_library(&self, at: Span) -> bool {
        matches!(self.origin(at), SourceOrigin::Library(_))
    }

    /// The definition that `name` refers to when it is written at `at`.
    pub(crate) fn definition(&self, name: &str, at: Span) -> Option<&Definition> {
        let &(text, position) = self.definitions.get(&self.origin(at).qualify(name))?;
        Some(&self.texts[text].file.definitions[position])
    }

    /// The full names of the definitions.
    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.definitions.keys().map(String::as_str)
    }

    /// The setting with this name. If there are several, the last counts.
    pub(crate) fn setting(&self, name: &str) -> Option<&Setting> {
        self.settings.iter().rfind(|setting| setting.name == name)
    }

    /// Refuses a setting that no `let` or parameter has used. Call it after checking the properties.
    pub(crate) fn require_settings_used(&self, instances: &[Instance<'_>]) -> Result<(), Fault> {
        let parameters = instances.iter().flat_map(|instance| &instance.property.parameters);
        let lets: Vec<_> = self.names().filter_map(|name| name.strip_prefix('$')).collect();
        let known: Vec<_> = parameters
            .map(|parameter| parameter.name.text.as_str())
            .chain(lets.iter().copied())
            .collect();
        let is_unused = |setting: &&Setting| {
            !lets.contains(&setting.name.as_str())
                && !self.setting(&setting.name).is_some_and(Setting::is_used)
        };
        let Some(Setting { name, span, .. }) = self.settings.iter().find(is_unused) else {
            return Ok(());
        };
        let message = format!("nothing takes a value for `{}`", Escaped(name.as_bytes()));
        Err(match &known[..] {
            [] => Fault::new(*span, message, "it sets a `let`, or a parameter of a property"),
            _ if known.contains(&name.as_str()) => {
                Fault::new(*span, message, "the `use` gives that parameter itself")
            }
            _ => Fault::unknown(*span, message, name, &known),
        })
    }
}

impl SourceOrigin {
    fn qualify(self, name: &str) -> String {
        match self {
            Self::Library(module) if !name.contains('.') => format!("{module}.{name}"),
            _ => name.to_owned(),
        }
    }
}
