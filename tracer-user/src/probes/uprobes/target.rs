//! The functions that are to be probed.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use monitor::Kind;
use monitor::function::{Function, Length, Parameter, Shape, Start};
use tracer_ebpf::functions::{Pointee, RESULT, SLOTS, tls};

use super::libraries::{LIBRARIES, Library};
use crate::probes::kernel::Uprobe;

#[derive(Default)]
pub(crate) struct ProbedFunctions {
    pub(super) all: Vec<ProbedFunction>,
    /// For each declared function, what its arguments and result point to.
    pub(super) pointees: Vec<[Pointee; SLOTS]>,
}

pub(super) struct ProbedFunction {
    pub(super) name: String,
    pub(super) file: ContainingFile,
    pub(super) start: Start,
    /// The value of `function` in the probe's cookie.
    pub(super) index: u16,
    pub(super) uprobes: &'static [Uprobe],
}

/// The file that has a function.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum ContainingFile {
    /// An absolute path, without links if it exists here.
    Path(PathBuf),
    Name(Vec<u8>),
    /// Any copy of a TLS library, of which a process may well have none.
    Tls(&'static Library),
}

impl ProbedFunctions {
    pub(crate) fn new(
        functions: &[Function],
        has_return: impl Fn(&Function) -> bool,
        has_tls: bool,
    ) -> Self {
        let declared = (0..).zip(functions).map(|(index, function)| ProbedFunction {
            name: function.name.clone(),
            file: ContainingFile::new(&function.file),
            start: function.start.clone(),
            index,
            uprobes: if has_return(function) {
                &[Uprobe::Return, Uprobe::Call]
            } else {
                &[Uprobe::Call]
            },
        });
        let functions_of = |library: &'static Library| {
            (0..).zip(library.functions).map(move |(number, &(name, role))| ProbedFunction {
                name: name.to_owned(),
                file: ContainingFile::Tls(library),
                start: Start::Symbol(name.into()),
                index: tls::function(role, number),
                uprobes: if matches!(role, tls::FREE | tls::PUSH | tls::BYPASS) {
                    &[Uprobe::TlsCall]
                } else {
                    &[Uprobe::TlsReturn, Uprobe::TlsCall]
                },
            })
        };
        let tls = LIBRARIES.into_iter().filter(|_| has_tls).flat_map(functions_of);
        Self {
            all: declared.chain(tls).collect(),
            pointees: functions.iter().map(pointees).collect(),
        }
    }

    pub(super) fn has_tls(&self) -> bool {
        self.all.last().is_some_and(|target| target.file.is_tls())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// Whether the declared function at `index` gives events of `kind`.
    pub(crate) fn has(&self, index: usize, kind: Kind) -> bool {
        let uprobe = if kind == Kind::Call { Uprobe::Call } else { Uprobe::Return };
        self.all.get(index).is_some_and(|target| target.uprobes.contains(&uprobe))
    }

    /// The programs that the probed functions need.
    pub(super) fn uprobes(&self) -> Vec<Uprobe> {
        let is_used =
            |uprobe: &Uprobe| self.all.iter().any(|target| target.uprobes.contains(uprobe));
        Uprobe::ALL.into_iter().filter(is_used).collect()
    }

    /// The files that get probes in any process.
    pub(super) fn target_files(&self) -> Vec<&ContainingFile> {
        let mut target_files = Vec::new();
        for target in self.all.iter().filter(|target| !target.file.is_for_older_sessions()) {
            if !target_files.contains(&&target.file) {
                target_files.push(&target.file);
            }
        }
        target_files
    }
}

impl ContainingFile {
    fn new(file: &[u8]) -> Self {
        if !file.contains(&b'/') {
            return Self::Name(file.to_vec());
        }
        let path = Path::new(OsStr::from_bytes(file));
        Self::Path(
            path.canonicalize()
                .or_else(|_| std::path::absolute(path))
                .unwrap_or_else(|_| path.into()),
        )
    }

    pub(super) fn is_tls(&self) -> bool {
        matches!(self, Self::Tls(_))
    }

    pub(super) fn is_for_new_sessions(&self) -> bool {
        matches!(self, Self::Tls(library) if library.is_for_new_sessions())
    }

    pub(super) fn is_for_older_sessions(&self) -> bool {
        matches!(self, Self::Tls(library) if library.is_for_older_sessions())
    }

    /// Whether this is the file at `path`. A library's name can leave out `.so` and the version,
    /// which can come before or after `.so` in the file's name.
    pub(super) fn is_at(&self, path: &Path) -> bool {
        let base = path.file_name().unwrap_or_default().as_bytes();
        let is_library = base.windows(3).any(|part| part == b".so");
        match self {
            Self::Path(own) => own == path,
            Self::Name(name) => {
                let stem = name
                    .windows(3)
                    .position(|part| part == b".so")
                    .map_or(&name[..], |end| &name[..end]);
                base == name
                    || is_library && matches!(base.strip_prefix(&name[..]), Some([b'.', ..]))
                    || is_library
                        && matches!(base.strip_prefix(stem), Some([b'-', b'0'..=b'9', ..]))
            }
            Self::Tls(library) => library.is_named(base),
        }
    }
}

fn pointees(function: &Function) -> [Pointee; SLOTS] {
    let parameter = |slot: usize| {
        if slot == RESULT { function.result.as_ref() } else { function.arguments.get(slot) }
    };
    let held_by = |slot: usize| match parameter(slot) {
        Some(&Parameter { shape: Shape::Int { bits, signed }, .. }) => Pointee {
            form: Pointee::HELD,
            holder: u8::try_from(slot).unwrap_or_default(),
            unused_bits: 64 - bits,
            is_signed: signed.into(),
            fixed: 0,
        },
        _ => Pointee::default(),
    };
    std::array::from_fn(|slot| {
        match parameter(slot).filter(|it| it.name != "_").map(|it| it.shape) {
            Some(Shape::Str) => Pointee { form: Pointee::STRING, ..Pointee::default() },
            Some(Shape::Bytes(Length::Fixed(fixed))) => {
                Pointee { form: Pointee::FIXED, fixed, ..Pointee::default() }
            }
            Some(Shape::Bytes(Length::Argument(holder))) => held_by(holder.into()),
            Some(Shape::Bytes(Length::Result)) => held_by(RESULT),
            _ => Pointee::default(),
        }
    })
}
