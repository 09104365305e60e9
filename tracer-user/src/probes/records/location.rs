//! The fields that say which file an event is about: its path, and its other names.

use std::ffi::OsStr;
use std::io::Write;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, Instant};

use monitor::internal::{Device, Field as F, Mounts};
use monitor::{Event, Missing, Value};
use tracer_ebpf::calls::last;
use tracer_ebpf::record::Location;

use super::record::{append_components, join_into, joined, take};
use crate::os::resolve_as_of;

/// How old the table of mounts may be when a file is given another path by it.
const MOUNTS_AGE: Duration = Duration::from_secs(1);

/// See [`Location`].
#[derive(Clone, Copy)]
pub(crate) struct Located<'a> {
    location: Location,
    pub(crate) path: &'a [u8],
    root: &'a [u8],
    given: &'a [u8],
    base: &'a [u8],
}

impl<'a> Located<'a> {
    #[inline]
    pub(crate) fn parse(mut bytes: &'a [u8]) -> Option<Self> {
        let location: Location = take(&mut bytes)?;
        let mut string = |len: u32| bytes.split_off(..len as usize);
        Some(Self {
            location,
            path: string(location.path)?,
            root: string(location.root.into())?,
            given: string(location.given.into())?,
            base: string(location.base)?,
        })
    }

    pub(super) fn is_unlinked(&self) -> bool {
        self.location.links == 0
    }

    /// The components of the directory at which the given path starts, if that path goes up from there.
    pub(super) fn climbs_from(&self) -> Option<&'a [u8]> {
        let climbs = self.given.split(|&byte| byte == b'/').any(|component| component == b"..");
        (climbs && !self.given.starts_with(b"/")).then_some(self.base)
    }
}

struct Place {
    device: Device,
    links: u64,
    inode: u64,
}

/// What is kept from one file's fields to the next.
#[derive(Default)]
pub(super) struct FileNames {
    path: Vec<u8>,
    /// The path within the file system.
    inner: Vec<u8>,
    given: Vec<u8>,
    /// Onlooker's mounts, and when they were read.
    mounts: Option<(Mounts, Instant)>,
}

impl FileNames {
    /// Sets `field`, which is `path` or `to`, and the fields that go with it.
    pub(super) fn describe(&mut self, file: &Located<'_>, field: F, event: &mut Event) {
        let (given, origin) =
            if field == F::To { (F::ToGiven, F::ToOrigin) } else { (F::Given, F::Origin) };
        let place = if file.location.unresolved == 0 {
            Some(self.take(file))
        } else {
            self.resolve(file, event.time())
        };
        let path =
            if place.is_some() { self.path[..].into() } else { Value::Unknown(Missing::Field) };
        event.set_field(field, path);
        if !file.given.is_empty() {
            join_into(file.base, &mut self.given);
            let is_exact = append_text(file.given, &mut self.given);
            if is_exact && (place.is_none() || self.given != self.path) {
                event.set_field(given, self.given[..].into());
            }
        }
        let Some(Place { device, links, inode }) = place else { return };
        if let Some(path) = self.origin(device) {
            event.set_field(origin, path[..].into());
        }
        if links > 1 && field == F::Path {
            self.given.clear();
            _ = write!(self.given, "{device}:{inode}");
            event.set_field(F::Inode, Value::Bytes(&self.given));
        }
    }

    /// Takes the paths of a file that the probes have found.
    fn take(&mut self, file: &Located<'_>) -> Place {
        let Location { device, links, inode, inside, .. } = file.location;
        join_into(file.path, &mut self.path);
        self.inner.clear();
        append_components(file.root, &mut self.inner);
        append_components(file.path.get(..inside.into()).unwrap_or_default(), &mut self.inner);
        Place { device: Device::from_kernel(device), links: links.into(), inode }
    }

    /// Finds the paths of a file that the probes have not, as of `time`.
    #[cold]
    fn resolve(&mut self, file: &Located<'_>, time: u64) -> Option<Place> {
        let last = u8::try_from(file.location.unresolved - 1).ok()?;
        let given = [&joined(file.base)[..], b"/", file.given].concat();
        let follows = last == last::FOLLOWED || last == last::ITSELF && file.given.ends_with(b"/");
        let path = resolve_as_of(Path::new(OsStr::from_bytes(&given)), follows, time)?;
        let found =
            path.symlink_metadata().ok().filter(|own| last >= last::ITSELF && !own.is_dir());
        let (links, inode) = found.map_or((1, 0), |own| (own.nlink(), own.ino()));
        self.path = path.into_os_string().into_vec();
        let device;
        (device, self.inner) = recent(&mut self.mounts).locate(&self.path)?;
        Some(Place { device, links, inode })
    }

    /// Onlooker's path for the file at `self.inner` in its file system, unless that is `self.path`.
    fn origin(&mut self, device: Device) -> Option<Vec<u8>> {
        let is_first =
            |(mounts, _): &(Mounts, _)| mounts.is_first_path(device, &self.inner, &self.path);
        if self.mounts.as_ref().is_some_and(is_first) {
            return None;
        }
        recent(&mut self.mounts)
            .paths(device, &self.inner)
            .next()
            .filter(|first| *first != self.path)
    }
}

/// The `known` mounts, which are read again if they are old.
fn recent(known: &mut Option<(Mounts, Instant)>) -> &Mounts {
    known.take_if(|(_, read)| read.elapsed() > MOUNTS_AGE);
    &known.get_or_insert_with(|| (Mounts::read(), Instant::now())).0
}

/// Goes on from the resolved directory `path` by `text`, without following links. Returns false if `text` has a
/// `..` after a name, since that name could be a link.
pub(super) fn append_text(text: &[u8], path: &mut Vec<u8>) -> bool {
    let (mut has_name, mut is_exact) = (false, true);
    path.pop_if(|last| *last == b'/');
    for component in text.split(|&byte| byte == b'/') {
        match component {
            b"" | b"." => {}
            b".." if !has_name => {
                path.truncate(path.iter().rposition(|&byte| byte == b'/').unwrap_or(0))
            }
            _ => {
                (has_name, is_exact) = (true, is_exact && component != b"..");
                path.push(b'/');
                path.extend_from_slice(component);
            }
        }
    }
    if path.is_empty() {
        path.push(b'/');
    }
    is_exact
}
