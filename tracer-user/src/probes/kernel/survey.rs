//! Runs the program that looks at a process's sockets.

use std::mem::offset_of;
use std::os::fd::{AsFd, OwnedFd};

use anyhow::{Context, Result};
use nix::sys::mman::ProtFlags;
use tracer_ebpf::survey::{Survey, SurveyedSocket};

use super::loader::Purpose;
use super::mapped::{Mapped, WORD, load};
use super::refusal::refused;
use super::{Probes, bpf};
use crate::os::locked;

/// The program `survey`, and the map in which it leaves its result.
pub(super) struct Surveyor {
    program: OwnedFd,
    result: Mapped,
}

impl Probes {
    /// Loads the program, unless that has been done.
    pub(super) fn prepare_surveys(&self) -> Result<()> {
        let mut surveyor = locked(&self.surveyor);
        if surveyor.is_none() {
            let program = self.loader.load("survey", Purpose::RawTracepoint);
            let program = program.map_err(|error| refused("the program `survey`", error))?;
            let result = Mapped::new(
                &self.loader.map_data("SURVEY")?,
                0,
                size_of::<Survey>(),
                ProtFlags::PROT_READ,
            )?;
            *surveyor = Some(Surveyor { program, result });
        }
        Ok(())
    }

    /// Adds to `found` the process's sockets that listen, or in which something waits.
    pub(crate) fn survey(
        &self,
        tgid: u32,
        serial: u32,
        found: &mut Vec<SurveyedSocket>,
    ) -> Result<()> {
        const SOCKET_WORDS: usize = size_of::<SurveyedSocket>() / WORD;
        let surveyor = locked(&self.surveyor);
        let Surveyor { program, result } =
            surveyor.as_ref().context("the program `survey` is not loaded")?;
        let words = |offset: usize| &result.words()[offset / WORD..];
        let mut first = 0;
        loop {
            bpf::run(program.as_fd(), &[tgid.into(), serial.into(), first])
                .map_err(|error| refused("to run `survey`", error))?;
            let count = load(&words(offset_of!(Survey, count))[0]).try_into()?;
            let sockets =
                words(offset_of!(Survey, sockets)).as_chunks::<SOCKET_WORDS>().0.iter().take(count);
            found
                .extend(sockets.map(|socket| {
                    bytemuck::cast::<_, SurveyedSocket>(socket.each_ref().map(load))
                }));
            first = load(&words(offset_of!(Survey, next))[0]);
            if first == 0 {
                return Ok(());
            }
        }
    }
}
