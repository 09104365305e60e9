//! What a worker keeps for decoding, beside each process's own state.

use std::sync::Arc;

use foldhash::HashMap;
use monitor::function::Function;
use monitor::internal::Field;
use monitor::{Event, Gap, Kind, Missing};
use tracer_ebpf::record::Header;

use super::access::Texts;
use super::capture_plan::Inquiries;
use super::name_files::NameFileCache;
use crate::os::Running;
use crate::probes::kernel::ArgumentTable;
use crate::probes::kinds::kind_of;

pub(crate) struct DecodeContext {
    /// What /proc said about the processes that were attached to, by serial.
    pub(super) attached: Arc<HashMap<u32, Running>>,
    pub(super) functions: Vec<Function>,
    pub(super) calls: Arc<ArgumentTable>,
    /// Nothing was lost up to this time, except what has been reported.
    pub(crate) settled: u64,
    /// The parent of the command.
    pub(super) launcher: Option<u32>,
    pub(crate) inquiries: Inquiries,
    pub(super) name_files: NameFileCache,
    pub(super) event: Event,
    pub(super) texts: Texts,
}

impl DecodeContext {
    pub(crate) fn new(
        attached: Arc<HashMap<u32, Running>>,
        functions: &[Function],
        calls: Arc<ArgumentTable>,
    ) -> Self {
        Self {
            attached,
            functions: functions.to_vec(),
            calls,
            settled: 0,
            launcher: None,
            inquiries: Inquiries::default(),
            name_files: NameFileCache::default(),
            event: Event::new("init"),
            texts: Texts::default(),
        }
    }

    /// Says which process has started the command, and which files the command was given to write to.
    pub(crate) fn with_launch(mut self, launcher: u32, redirected: Vec<Vec<u8>>) -> Self {
        (self.launcher, self.texts.redirected) = (Some(launcher), redirected);
        self
    }

    pub(crate) fn with_inquiries(self, inquiries: Inquiries) -> Self {
        Self { inquiries, ..self }
    }

    #[inline]
    pub(super) fn start(&mut self, kind: Kind, time: u64, pid: u32, tid: u32) -> &mut Event {
        self.event.reset_to(kind, time);
        self.event.set_field(Field::Pid, pid.into());
        self.event.set_field(Field::Tid, tid.into());
        &mut self.event
    }

    /// Starts the event that a record stands for, if it stands for one.
    #[inline]
    pub(super) fn start_for(&mut self, header: &Header) -> Option<&mut Event> {
        let kind = kind_of(header.kind)?;
        let is_timed = (1..=header.time).contains(&header.began);
        let event = self.start(kind, header.time, header.pid, header.tid);
        Some(event.set_began(is_timed.then_some(header.began)))
    }

    pub(crate) fn gap(
        &self,
        pid: u32,
        cause: Missing,
        lost: u32,
        kinds: Vec<Kind>,
        lasting: bool,
    ) -> Gap {
        let mut gap = Gap::new(cause);
        (gap.pid, gap.time, gap.lost, gap.kinds, gap.lasting) =
            (Some(pid), self.settled, lost.into(), Some(kinds), lasting);
        gap
    }
}
