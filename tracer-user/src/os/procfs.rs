//! What /proc says of processes that are already running.

use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};

use super::Mapping;

const AT_EXECFN: u64 = 31;
const PATH_MAX: usize = 4096;
/// How much of a name the kernel keeps in `comm`.
const COMM_LEN: usize = 15;

/// The program that a process runs, which its children inherit.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Identity {
    pub(crate) name: Vec<u8>,
    pub(crate) exe: Option<Vec<u8>>,
    /// Each argument is ended by a NUL.
    pub(crate) argv: Vec<u8>,
    pub(crate) is_argv_whole: bool,
    pub(crate) script: Option<Vec<u8>>,
}

#[derive(Clone, Debug)]
pub(crate) struct Running {
    pub(crate) parent: u32,
    /// The real and the effective user.
    pub(crate) users: [u32; 2],
    pub(crate) identity: Option<Arc<Identity>>,
    pub(crate) uses_io_uring: bool,
}

impl Running {
    pub(crate) fn read(pid: u32) -> Option<Self> {
        let status = status(pid)?;
        let parent = field(&status, "PPid:")?;
        let mut ids = status.lines().find_map(|line| line.strip_prefix("Uid:"))?.split_whitespace();
        let users = [ids.next()?.parse().ok()?, ids.next()?.parse().ok()?];
        // A main thread that has exited shows no memory or descriptors, but the other threads do.
        let has_memory = |thread: &PathBuf| fs::read_link(thread.join("exe")).is_ok();
        let thread = [directory(pid)].into_iter().chain(threads(pid)).find(has_memory);
        // An io_uring keeps working after its descriptor is closed, as long as it is mapped.
        let descriptors =
            thread.iter().flat_map(|thread| descriptors(thread)).map(|(_, target)| target);
        let mappings = std::iter::once_with(|| Mapping::all(pid))
            .flatten()
            .flatten()
            .map(|mapping| mapping.path);
        let uses_io_uring =
            descriptors.chain(mappings).any(|file| file == Path::new("anon_inode:[io_uring]"));
        Some(Self {
            parent,
            users,
            identity: thread.and_then(|thread| identity(&thread)).map(Arc::new),
            uses_io_uring,
        })
    }

    /// Whether the process is gone, or is a zombie with no running thread.
    pub(crate) fn has_ended(pid: u32) -> bool {
        status(pid).is_none_or(|status| {
            matches!(word(&status, "State:"), Some("Z" | "X"))
                && field(&status, "Threads:") <= Some(1)
        })
    }

    /// Whether an exec has taken away the process's old program, and not yet loaded the new one.
    pub(crate) fn is_loading(pid: u32) -> bool {
        /// The index of `startcode` among the fields after the name.
        const START_OF_CODE: usize = 23;
        let stat = fs::read(directory(pid).join("stat")).unwrap_or_default();
        let fields = stat.rsplit(|&byte| byte == b')').next().unwrap_or_default().trim_ascii();
        fields.split(|&byte| byte == b' ').nth(START_OF_CODE).is_none_or(|start| start == b"0")
    }

    /// Whether the process's `name` is `name`.
    ///
    /// The name is read from the process's memory, so only a process that shows `name` to `ps` is
    /// examined.
    pub(crate) fn is_named(pid: u32, name: &[u8]) -> bool {
        let directory = directory(pid);
        let read = |file| fs::read(directory.join(file)).unwrap_or_default();
        let shows_it = read("comm").trim_ascii_end() == &name[..name.len().min(COMM_LEN)]
            || read("cmdline")
                .split(|&byte| byte == 0 || byte == b' ')
                .take(3)
                .any(|word| base_name(word) == name)
            || exe(&directory).is_some_and(|exe| base_name(&exe) == name);
        shows_it
            && Self::read(pid)
                .and_then(|running| running.identity)
                .is_some_and(|identity| identity.name == name)
    }
}

/// Fails unless /proc belongs to our pid namespace. Otherwise its pids would name other processes.
pub(crate) fn require_own_procfs() -> Result<()> {
    let is_own = fs::read_link("/proc/self")
        .is_ok_and(|link| link == Path::new(&std::process::id().to_string()));
    ensure!(
        is_own,
        "/proc is not that of Onlooker's pid namespace\nhelp: mount it, as `unshare --mount-proc` does"
    );
    Ok(())
}

/// The pid of the process that the process or thread `id` belongs to.
pub(crate) fn process_of(id: u32) -> Option<u32> {
    field(&status(id)?, "Tgid:")
}

pub(crate) fn all_pids() -> Vec<u32> {
    numbered(Path::new("/proc")).collect()
}

pub(crate) fn children(pid: u32) -> Vec<u32> {
    if !Path::new("/proc/thread-self/children").exists() {
        let is_child =
            |&other: &u32| status(other).is_some_and(|status| field(&status, "PPid:") == Some(pid));
        return all_pids().into_iter().filter(is_child).collect();
    }
    let lists: Vec<_> = threads(pid)
        .filter_map(|thread| fs::read_to_string(thread.join("children")).ok())
        .collect();
    lists
        .iter()
        .flat_map(|list| list.split_whitespace())
        .filter_map(|child| child.parse().ok())
        .collect()
}

pub(super) fn directory(pid: u32) -> PathBuf {
    format!("/proc/{pid}").into()
}

/// Each open descriptor, and what it leads to.
pub(super) fn descriptors(directory: &Path) -> impl Iterator<Item = (u32, PathBuf)> + use<> {
    let table = directory.join("fd");
    numbered(&table)
        .filter_map(move |fd| Some((fd, fs::read_link(table.join(fd.to_string())).ok()?)))
}

/// The first word after `key`, in a file of lines like `Uid: 0 0 0 0`.
pub(super) fn word<'a>(text: &'a str, key: &str) -> Option<&'a str> {
    text.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next())
}

fn field(status: &str, key: &str) -> Option<u32> {
    word(status, key)?.parse().ok()
}

fn status(id: u32) -> Option<String> {
    fs::read(directory(id).join("status"))
        .ok()
        .map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
}

fn numbered(directory: &Path) -> impl Iterator<Item = u32> + use<> {
    fs::read_dir(directory)
        .into_iter()
        .flatten()
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
}

fn threads(pid: u32) -> impl Iterator<Item = PathBuf> {
    let tasks = directory(pid).join("task");
    numbered(&tasks).map(move |tid| tasks.join(tid.to_string()))
}

pub(crate) fn base_name(path: &[u8]) -> &[u8] {
    path.rsplit(|&byte| byte == b'/').next().unwrap_or_default()
}

fn exe(thread: &Path) -> Option<Vec<u8>> {
    let path = fs::read_link(thread.join("exe")).ok()?.into_os_string().into_vec();
    Some(path.strip_suffix(b" (deleted)").map_or_else(|| path.clone(), <[u8]>::to_vec))
}

fn identity(thread: &Path) -> Option<Identity> {
    let mut argv = fs::read(thread.join("cmdline")).ok()?;
    // A server that rewrites its arguments leaves one string, either padded or without a final NUL.
    let text = argv.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    if !argv[..text].contains(&0) || argv.last() != Some(&0) {
        argv.truncate(text);
        argv.push(0);
    }
    let given = given_path(thread);
    let name = match &given {
        Some(path) => base_name(path).to_vec(),
        None => fs::read(thread.join("comm")).ok()?.trim_ascii_end().to_vec(),
    };
    let exe = exe(thread);
    // The kernel puts a script's path after its interpreter, and after any one option.
    let is_script = |path: &Vec<u8>| {
        argv.split(|&byte| byte == 0).skip(1).take(2).any(|word| word == path)
            && exe.as_ref() != Some(path)
    };
    Some(Identity { name, script: given.filter(is_script), exe, argv, is_argv_whole: true })
}

/// The path that was given to execve, which lies on the stack beyond what servers overwrite.
fn given_path(thread: &Path) -> Option<Vec<u8>> {
    let vector = fs::read(thread.join("auxv")).ok()?;
    let pairs = vector
        .as_chunks::<16>()
        .0
        .iter()
        .map(|pair| bytemuck::pod_read_unaligned::<[u64; 2]>(pair));
    let [_, address] = pairs.into_iter().find(|&[key, _]| key == AT_EXECFN)?;
    let mut bytes = vec![0; PATH_MAX];
    let len = fs::File::open(thread.join("mem")).ok()?.read_at(&mut bytes, address).ok()?;
    bytes.truncate(bytes[..len].iter().position(|&byte| byte == 0)?);
    // `fexecve` is given no path, and the kernel makes one up.
    (!bytes.is_empty() && !bytes.starts_with(b"/dev/fd/")).then_some(bytes)
}
