//! The files that a process has mapped.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::procfs::directory;

pub(crate) struct Mapping {
    pid: u32,
    range: String,
    pub(crate) is_code: bool,
    pub(crate) path: PathBuf,
}

impl Mapping {
    pub(crate) fn all(pid: u32) -> io::Result<Vec<Self>> {
        let parse = |line: &[u8]| {
            let mut fields = line.splitn(6, |&byte| byte == b' ');
            let (range, rights) = (str::from_utf8(fields.next()?).ok()?, fields.next()?);
            let (start, end) = range.split_once('-')?;
            let path = fields.nth(3)?.trim_ascii_start();
            Some(Self {
                pid,
                range: [start, end].map(|address| address.trim_start_matches('0')).join("-"),
                is_code: rights.contains(&b'x'),
                path: OsStr::from_bytes(path.strip_suffix(b" (deleted)").unwrap_or(path)).into(),
            })
        };
        let maps = std::fs::read(directory(pid).join("maps"))?;
        Ok(maps.split(|&byte| byte == b'\n').filter_map(parse).collect())
    }

    /// Opens the mapped file itself, even if it has since been replaced or is in a container.
    pub(crate) fn open(&self) -> io::Result<File> {
        File::open(directory(self.pid).join("map_files").join(&self.range))
    }
}

/// The root directory of a process, as Onlooker can reach it.
pub(crate) fn root_of(pid: u32) -> PathBuf {
    directory(pid).join("root")
}
