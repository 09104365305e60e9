//! Predicts which files a process will map, so that its probes are in place before it does.
//!
//! The probes report each file that is really mapped, so a wrong prediction is detected.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use tracer_ebpf::arch::MULTIARCH;

use super::elf::Elf;
use super::target::ContainingFile;

/// The directories in which to look for a process's programs and libraries.
pub(super) struct Search {
    root: PathBuf,
    directories: Vec<PathBuf>,
    /// The command's path, if the search is for the command.
    pub(super) program: PathBuf,
}

impl Search {
    /// For a process with this root directory.
    pub(super) fn under(root: PathBuf) -> Self {
        let libraries = ["/usr/local/lib", "/usr/lib", "/lib"].into_iter().flat_map(|base| {
            [Path::new(base).join(MULTIARCH), format!("{base}64").into(), base.into()]
        });
        Self { root, directories: libraries.collect(), program: PathBuf::new() }
    }

    /// For the command, which inherits Onlooker's environment.
    pub(super) fn for_command(program: &Path) -> Self {
        let (mut search, program) =
            (Self::under("/".into()), find_program(program).unwrap_or_default());
        let origin = program.parent().unwrap_or(Path::new("/"));
        let run_paths =
            open(&program).and_then(|file| Elf::with(&file, |elf| Ok(elf.run_paths())).ok()?);
        let run_paths = run_paths.into_iter().flatten().map(|path| {
            let path = Path::new(OsStr::from_bytes(&path));
            let rest = path.strip_prefix("$ORIGIN").or_else(|_| path.strip_prefix("${ORIGIN}"));
            rest.map_or_else(|_| path.into(), |rest| origin.join(rest))
        });
        let more = run_paths
            .chain(list("LD_LIBRARY_PATH"))
            .chain([origin.into(), ".".into()])
            .chain(list("PATH"));
        search.directories.extend(more.filter_map(|directory| directory.canonicalize().ok()));
        Self { program: program.clone(), ..search }
    }

    /// The files that may be `target_file`, each with the path that it was found at.
    pub(super) fn find(&self, target_file: &ContainingFile) -> Vec<(PathBuf, File)> {
        let inside = |path: &Path| self.root.join(path.strip_prefix("/").unwrap_or(path));
        if let ContainingFile::Path(path) = target_file {
            return open(&inside(path)).map(|file| (path.clone(), file)).into_iter().collect();
        }
        let entries = self.directories.iter().flat_map(|directory| {
            let entries = std::fs::read_dir(inside(directory)).into_iter().flatten().flatten();
            entries.map(|entry| directory.join(entry.file_name()))
        });
        let files = entries
            .filter(|path| target_file.is_at(path))
            .filter_map(|path| Some((open(&inside(&path))?, path)));
        // A linker script or a 32-bit build of the library can have the same name.
        files
            .filter(|(file, _)| Elf::with(file, |_| Ok(())).is_ok())
            .map(|(file, path)| (path, file))
            .collect()
    }
}

/// The directories in the environment variable `name`.
fn list(name: &str) -> Vec<PathBuf> {
    std::env::var_os(name).map_or_else(Vec::new, |list| std::env::split_paths(&list).collect())
}

fn find_program(name: &Path) -> Option<PathBuf> {
    let places = if name.components().count() > 1 { vec![PathBuf::new()] } else { list("PATH") };
    places.iter().find_map(|place| place.join(name).canonicalize().ok())
}

/// The program of `command`, and the one that it names if it is a wrapper such as `env`.
///
/// A program that a script may overwrite before it runs must get no probes in advance, since they would then be
/// in the wrong places.
pub(super) fn named_programs(command: &[OsString]) -> Vec<PathBuf> {
    const WRAPPERS: &str = "env exec nice nohup setpriv setsid stdbuf sudo taskset time timeout";
    let is_simple = |line: &OsString| !line.as_bytes().iter().any(|byte| b";&|\n`(".contains(byte));
    let words: Vec<&OsStr> = match command {
        [_, option, line] if option == "-c" && is_simple(line) => {
            let inner = line.as_bytes().split(u8::is_ascii_whitespace).map(OsStr::from_bytes);
            inner.filter(|word| !word.is_empty()).collect()
        }
        _ => command.iter().map(OsString::as_os_str).collect(),
    };
    let is_program =
        |path: &PathBuf| path.metadata().is_ok_and(|own| own.is_file() && own.mode() & 0o111 != 0);
    let program = |word: &OsStr| find_program(Path::new(word)).filter(is_program);
    let is_wrapper = |word: &OsStr| WRAPPERS.split(' ').any(|own| Path::new(word).ends_with(own));
    let wrapped = words.into_iter().filter(|word| !is_wrapper(word)).find_map(program);
    command.first().and_then(|first| program(first)).into_iter().chain(wrapped).collect()
}

/// Opens `path` only if it is a regular file, since opening a named pipe would block for ever.
fn open(path: &Path) -> Option<File> {
    path.is_file().then(|| File::open(path).ok())?
}
