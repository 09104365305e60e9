//! Parses a record where it lies in the ring.

use bytemuck::Pod;
use tracer_ebpf::maps::TracedProcess;
use tracer_ebpf::operations::Hidden;
use tracer_ebpf::record::{
    Access, Arguments, Exec, Exit, Fork, Header, Invocation, Reap, Signal, Thread, kind, missed,
};

pub(crate) struct Record<'a> {
    pub(crate) header: Header,
    pub(crate) body: Body<'a>,
    /// The whole record, in case it has to wait or to go to another worker.
    pub(crate) bytes: &'a [u8],
}

pub(crate) enum Body<'a> {
    /// The command's own exec.
    Launch(ExecRecord<'a>),
    Exec(ExecRecord<'a>),
    Fork(Fork),
    /// A child that was running before it was followed.
    Attach(Fork),
    Exit(Exit),
    Access(AccessRecord<'a>),
    /// A call's arguments, with an access that describes its descriptor and has its strings as the
    /// payload.
    Arguments(Arguments, AccessRecord<'a>),
    Signal(Signal),
    Reap(Reap),
    /// A function's call or return, with the bytes that were captured.
    Invocation(Invocation, &'a [u8]),
    Thread(Thread),
    /// The process has submitted operations that can hide these events.
    Hidden(Hidden),
    /// A session of TLS has been tied to this socket.
    Session(AccessRecord<'a>),
    /// Only the header matters.
    Notice,
}

/// See [`Exec`].
pub(crate) struct ExecRecord<'a> {
    pub(super) filename: &'a [u8],
    pub(crate) exe: &'a [u8],
    pub(super) cwd: &'a [u8],
    pub(super) descriptors: &'a [u8],
    pub(crate) inode: u64,
    pub(super) attempt: u64,
    pub(super) argv: &'a [u8],
    pub(crate) flags: u32,
}

/// See [`Access`].
#[derive(Clone, Copy)]
pub(crate) struct AccessRecord<'a> {
    pub(crate) kind: u32,
    pub(crate) access: Access,
    /// The local `sockaddr`, and then the peer's.
    pub(super) addresses: &'a [u8],
    pub(crate) path: &'a [u8],
    pub(crate) data: &'a [u8],
}

impl<'a> Record<'a> {
    /// `None` would mean that the probes and this code disagree on the layout.
    #[inline]
    pub(crate) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let input = &mut &*bytes;
        let header: Header = take(input)?;
        let body = match header.kind {
            kind::SEND..=kind::CONNECT | kind::EOF | kind::FAIL | kind::MAPPED => {
                Body::Access(access(header.kind, input)?)
            }
            kind::SIGNAL => Body::Signal(take(input)?),
            kind::REAP => Body::Reap(take(input)?),
            kind::CALL | kind::RETURN => Body::Invocation(take(input)?, input),
            kind::LAUNCH => Body::Launch(program(input)?),
            kind::EXEC => Body::Exec(program(input)?),
            kind::FORK => Body::Fork(take(input)?),
            kind::ATTACH => Body::Attach(take(input)?),
            kind::EXIT => Body::Exit(take(input)?),
            kind::THREAD => Body::Thread(take(input)?),
            kind::NOTICE => Body::Notice,
            kind::SUBMITTED => Body::Hidden(take(input)?),
            kind::SESSION => Body::Session(access(header.kind, input)?),
            number if number < kind::EVENTS => {
                Body::Arguments(take(input)?, access(number, input)?)
            }
            _ => return None,
        };
        Some(Self { header, body, bytes })
    }

    /// Whether this is the process's last record. A notice can say that the exit itself was lost.
    #[inline]
    pub(crate) fn is_last(&self) -> bool {
        matches!(self.body, Body::Exit(_)) || self.header.missed & missed::record(kind::EXIT) != 0
    }
}

/// Makes a notice that reports the probes' entry for a process, as of `time`.
#[expect(
    clippy::cast_possible_truncation,
    reason = "headers carry the low bits, and counts are compared modulo those"
)]
pub(crate) fn notice(entry: &TracedProcess, time: u64) -> Header {
    let &TracedProcess { lost, missed, inline, tracer, serial, pid, tgid, .. } = entry;
    Header {
        began: 0,
        time,
        lost_records: 0,
        serial,
        tracer,
        tgid,
        pid,
        tid: pid,
        uid: 0,
        effective: [0; 2],
        lost: lost as u32,
        missed,
        inline,
        kind: kind::NOTICE,
    }
}

#[inline]
pub(super) fn take<T: Pod>(input: &mut &[u8]) -> Option<T> {
    input.split_off(..size_of::<T>()).map(bytemuck::pod_read_unaligned)
}

fn program<'a>(input: &mut &'a [u8]) -> Option<ExecRecord<'a>> {
    let Exec { inode, attempt, filename, exe, cwd, descriptors, argv, flags } = take(input)?;
    let mut string = |len: u32| input.split_off(..len as usize);
    Some(ExecRecord {
        filename: string(filename)?,
        exe: string(exe)?,
        cwd: string(cwd)?,
        descriptors: string(descriptors)?,
        argv: string(argv)?,
        inode,
        attempt,
        flags,
    })
}

#[inline]
fn access<'a>(kind: u32, input: &mut &'a [u8]) -> Option<AccessRecord<'a>> {
    let access: Access = take(input)?;
    let mut string = |len: u32| input.split_off(..len as usize);
    Some(AccessRecord {
        kind,
        access,
        addresses: string(u32::from(access.local) + u32::from(access.peer))?,
        path: string(access.path.into())?,
        data: string(access.captured)?,
    })
}

/// Joins NUL-ended components, which come last first, into a path.
pub(crate) fn joined(components: &[u8]) -> Vec<u8> {
    let mut path = Vec::new();
    join_into(components, &mut path);
    path
}

pub(super) fn join_into(components: &[u8], path: &mut Vec<u8>) {
    path.clear();
    append_components(components, path);
    if path.is_empty() {
        path.push(b'/');
    }
}

/// Adds NUL-ended components, which come last first, to `path`.
pub(super) fn append_components(components: &[u8], path: &mut Vec<u8>) {
    for component in components.rsplit(|&byte| byte == 0).filter(|component| !component.is_empty())
    {
        path.push(b'/');
        path.extend_from_slice(component);
    }
}

#[cfg(test)]
mod tests {
    use bytemuck::Zeroable;
    use monitor::Kind;
    use monitor::internal::row::EventSource;

    use super::*;

    /// A row that claims probe code of its own, and has none, would never give an event.
    #[test]
    fn a_kind_has_its_own_record_unless_it_is_made_of_arguments() {
        let has_record = |kind: &&Kind| {
            **kind != Kind::Init && !matches!(kind.row().source, EventSource::Survey)
        };
        for &kind in Kind::ALL.iter().filter(has_record) {
            let header = Header { kind: kind as u32, ..Header::zeroed() };
            let bytes = [bytemuck::bytes_of(&header), &[0; 1024]].concat();
            let is_generic = matches!(Record::parse(&bytes).unwrap().body, Body::Arguments(..));
            assert_eq!(
                is_generic,
                matches!(kind.row().source, EventSource::Arguments(_)),
                "{kind:?}"
            );
        }
    }
}
