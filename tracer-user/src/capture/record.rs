//! Parses a record where it lies in the ring.

use bytemuck::Pod;
use tracer_ebpf::record::{Exec, Exit, Fork, Header, Transfer, kind};

pub(crate) struct Record<'a> {
    pub(crate) header: Header,
    pub(crate) body: Body<'a>,
}

pub(crate) enum Body<'a> {
    /// The command's own exec.
    Launch(Program<'a>),
    Exec(Program<'a>),
    Fork(Fork),
    Exit(Exit),
    Transfer {
        sends: bool,
        transfer: Transfer,
        data: &'a [u8],
    },
    ThreadExit,
    /// Only the header matters.
    Notice,
}

/// See [`Exec`].
pub(crate) struct Program<'a> {
    pub(super) filename: &'a [u8],
    pub(super) exe: &'a [u8],
    pub(super) argv: &'a [u8],
    pub(super) flags: u32,
}

impl<'a> Record<'a> {
    /// `None` would mean that the probes and this code disagree on the layout.
    #[inline]
    pub(crate) fn parse(mut bytes: &'a [u8]) -> Option<Self> {
        let input = &mut bytes;
        let header: Header = take(input)?;
        let body = match header.kind {
            kind::SEND | kind::RECV => {
                let transfer: Transfer = take(input)?;
                Body::Transfer {
                    sends: header.kind == kind::SEND,
                    transfer,
                    data: input.get(..transfer.captured as usize)?,
                }
            }
            kind::LAUNCH => Body::Launch(program(input)?),
            kind::EXEC => Body::Exec(program(input)?),
            kind::FORK => Body::Fork(take(input)?),
            kind::EXIT => Body::Exit(take(input)?),
            kind::THREAD_EXIT => Body::ThreadExit,
            kind::NOTICE => Body::Notice,
            _ => return None,
        };
        Some(Self { header, body })
    }
}

#[inline]
fn take<T: Pod>(input: &mut &[u8]) -> Option<T> {
    input.split_off(..size_of::<T>()).map(bytemuck::pod_read_unaligned)
}

fn program<'a>(input: &mut &'a [u8]) -> Option<Program<'a>> {
    let Exec { filename, exe, argv, flags } = take(input)?;
    let mut string = |len: u32| input.split_off(..len as usize);
    Some(Program { filename: string(filename)?, exe: string(exe)?, argv: string(argv)?, flags })
}
