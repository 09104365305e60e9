//! What a process's hosts file and its resolver's configuration say of its peers.
//!
//! A process in a container has files of its own, and can end before its events are decoded. So each file is
//! found by the process's own `open`, which gives Onlooker's path for it.

use std::ffi::OsStr;
use std::fs::{Metadata, OpenOptions};
use std::io::Read;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::HashMap;
use monitor::internal::Field;
use monitor::{Event, Kind, List, Value};
use nix::libc::{O_NOCTTY, O_NONBLOCK};

const HOSTS: &str = "/etc/hosts";
const RESOLVER: &str = "/etc/resolv.conf";
const DNS_PORT: u16 = 53;
/// A larger file is not read.
const SIZE_LIMIT: u64 = 8 << 20;
/// An address that is on more lines than this, as in a list of blocked hosts, stands for no host.
const LINE_LIMIT: usize = 16;
/// How many files of each sort are kept for other processes that read them.
const CACHED: usize = 8;

/// The files that one process has read.
#[derive(Clone, Debug, Default)]
pub(super) struct NameFiles {
    hosts: Option<Arc<Hosts>>,
    resolver: Option<Arc<Resolver>>,
}

/// For each address, the bytes of a list that has the names on each of its lines.
#[derive(Debug)]
struct Hosts(HashMap<IpAddr, Vec<u8>>);

#[derive(Debug)]
struct Resolver {
    servers: Vec<IpAddr>,
    /// The bytes of a list.
    search: Vec<u8>,
}

/// The words of each line, without comments.
fn lines(text: &str) -> impl Iterator<Item = impl Iterator<Item = &str>> {
    text.lines()
        .map(|line| line.split(['#', ';', '\0']).next().unwrap_or_default().split_whitespace())
}

fn address(text: &str) -> Option<IpAddr> {
    text.split('%').next()?.parse().ok().map(|own: IpAddr| own.to_canonical())
}

impl Hosts {
    fn parse(text: &str) -> Self {
        let mut all: HashMap<_, Vec<_>> = HashMap::default();
        for mut words in lines(text) {
            let (address, names) =
                (words.next().and_then(address), words.collect::<Vec<_>>().join(" "));
            if let Some(address) = address.filter(|_| !names.is_empty()) {
                all.entry(address).or_default().push(names + "\0");
            }
        }
        all.retain(|_, lines| lines.len() <= LINE_LIMIT);
        Self(
            all.into_iter()
                .map(|(address, lines)| (address, lines.concat().into_bytes()))
                .collect(),
        )
    }
}

impl Resolver {
    fn parse(text: &str) -> Self {
        let (mut servers, mut search) = (Vec::new(), String::new());
        for mut words in lines(text) {
            match words.next() {
                Some("nameserver") => servers.extend(words.next().and_then(address)),
                Some("search" | "domain") => {
                    let domains = words
                        .map(|domain| domain.trim_end_matches('.'))
                        .filter(|domain| !domain.is_empty());
                    search = domains.flat_map(|domain| [domain, "\0"]).collect();
                }
                _ => {}
            }
        }
        // The C library's default.
        servers.extend(servers.is_empty().then_some(IpAddr::from(Ipv4Addr::LOCALHOST)));
        Self { servers, search: search.into_bytes() }
    }
}

/// The files that have been parsed lately, each with what tells it from other files and from its other
/// versions.
struct Cache<T>(Vec<([i128; 5], Arc<T>)>);

impl<T> Default for Cache<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Cache<T> {
    fn load(&mut self, path: &Path, parse: fn(&str) -> T) -> Option<Arc<T>> {
        let is_readable = |own: &Metadata| own.is_file() && own.len() <= SIZE_LIMIT;
        let own = path.metadata().ok().filter(is_readable)?;
        let version = [
            own.dev().into(),
            own.ino().into(),
            own.len().into(),
            own.ctime().into(),
            own.ctime_nsec().into(),
        ];
        if let Some((_, known)) = self.0.iter().find(|(other, _)| *other == version) {
            return Some(Arc::clone(known));
        }
        // The path may lead elsewhere by now.
        let file =
            OpenOptions::new().read(true).custom_flags(O_NONBLOCK | O_NOCTTY).open(path).ok()?;
        file.metadata().ok().filter(is_readable)?;
        let mut bytes = Vec::new();
        file.take(SIZE_LIMIT).read_to_end(&mut bytes).ok()?;
        let parsed = Arc::new(parse(&String::from_utf8_lossy(&bytes).to_ascii_lowercase()));
        self.0.truncate(CACHED - 1);
        self.0.insert(0, (version, Arc::clone(&parsed)));
        Some(parsed)
    }
}

#[derive(Default)]
pub(super) struct NameFileCache {
    hosts: Cache<Hosts>,
    resolvers: Cache<Resolver>,
}

impl NameFileCache {
    /// The files of a process that was running before the attach.
    pub(super) fn of_running(&mut self, pid: u32) -> NameFiles {
        NameFiles {
            hosts: self.hosts.load(&below_root(pid, HOSTS), Hosts::parse),
            resolver: self.resolvers.load(&below_root(pid, RESOLVER), Resolver::parse),
        }
    }

    /// Learns from `event` which `files` its process has, or adds to a contact what they say of its peer.
    #[inline(never)]
    pub(super) fn take(&mut self, event: &mut Event, files: &mut Option<Arc<NameFiles>>) {
        match (event.kind(), event.get("via").as_bytes(), &files) {
            (Some(Kind::Open), ..) => self.learn(event, files),
            (Some(Kind::Connect), Some(b"tcp"), Some(files))
            | (Some(Kind::Send), Some(b"udp" | b"other"), Some(files)) => files.describe(event),
            (Some(Kind::Fail), Some(b"tcp"), Some(files))
                if event.get("call") == "connect".into() =>
            {
                files.describe(event)
            }
            _ => {}
        }
    }

    fn learn(&mut self, open: &Event, files: &mut Option<Arc<NameFiles>>) {
        let is =
            |name: &str| ["given", "path"].into_iter().any(|field| open.get(field) == name.into());
        let own_path = |name| match (open.get("origin"), open.get("path")) {
            (Value::Bytes(path), _) | (Value::None, Value::Bytes(path)) => {
                OsStr::from_bytes(path).into()
            }
            _ => below_root(open.pid(), name),
        };
        if is(HOSTS) {
            Arc::make_mut(files.get_or_insert_default()).hosts =
                self.hosts.load(&own_path(HOSTS), Hosts::parse);
        } else if is(RESOLVER) {
            Arc::make_mut(files.get_or_insert_default()).resolver =
                self.resolvers.load(&own_path(RESOLVER), Resolver::parse);
        }
    }
}

fn below_root(pid: u32, path: &str) -> PathBuf {
    format!("/proc/{pid}/root{path}").into()
}

impl NameFiles {
    fn describe(&self, contact: &mut Event) {
        let Some(text) = contact.get("peer").as_bytes().and_then(|text| str::from_utf8(text).ok())
        else {
            return;
        };
        let socket = text.parse::<SocketAddr>().ok();
        let Some(peer) = socket.map(|own| own.ip()).or_else(|| address(text)) else { return };
        let is_dns = socket.is_some_and(|own| own.port() == DNS_PORT);
        if let Some(resolver) =
            self.resolver.as_ref().filter(|own| is_dns && own.servers.contains(&peer))
        {
            contact.set_field(Field::Nameserver, true.into());
            if contact.kind() == Some(Kind::Send) && !resolver.search.is_empty() {
                contact.set_field(Field::Search, List::new(&resolver.search, true).into());
            }
        } else if let Some(lines) = self.hosts.as_ref().and_then(|hosts| hosts.0.get(&peer)) {
            contact.set_field(Field::HostsLines, List::new(lines, true).into());
        }
    }
}
