//! Reads the probes' tables of processes.

use aya::maps::{HashMap, MapData};
use tracer_ebpf::maps::TracedProcess;

use super::Probes;
use crate::os::locked;

/// A map of processes. Only its keys are read through this type.
type Table = HashMap<MapData, u32, [u8; size_of::<TracedProcess>()]>;

/// The maps of processes. Their lock also guards `Control::entry`, where a look-up leaves its result.
pub(super) struct Tables {
    pub(super) processes: Table,
    pub(super) lost_exits: Table,
}

#[derive(Clone, Copy)]
enum State {
    Alive,
    Ended,
}

impl Probes {
    /// The processes being followed. A process that starts or ends meanwhile may be missed, or
    /// listed twice.
    pub(crate) fn processes(&self) -> impl Iterator<Item = TracedProcess> {
        self.entries(&locked(&self.tables), State::Alive).into_iter()
    }

    /// The processes being followed that have lost a record.
    pub(crate) fn lossy_processes(&self) -> Vec<TracedProcess> {
        let tables = locked(&self.tables);
        self.shared
            .lossy_processes()
            .filter_map(|tgid| self.look_up(&tables, State::Alive, tgid))
            .collect()
    }

    /// Whether `process` has not yet ended.
    pub(crate) fn is_alive(&self, process: &TracedProcess) -> bool {
        self.entry(process.tgid, process.serial).is_some()
    }

    /// The present state of a process, unless it has ended.
    pub(crate) fn entry(&self, tgid: u32, serial: u32) -> Option<TracedProcess> {
        self.look_up(&locked(&self.tables), State::Alive, tgid)
            .filter(|entry| entry.serial == serial)
    }

    /// Removes and returns the processes whose exit record was lost and that pass `wanted`.
    pub(crate) fn take_lost_exits(
        &self,
        wanted: impl Fn(&TracedProcess) -> bool,
    ) -> Vec<TracedProcess> {
        let tables = locked(&self.tables);
        let mut lost_exits = self.entries(&tables, State::Ended);
        lost_exits.retain(|lost_exit| {
            wanted(lost_exit)
                && self.control("remove_lost_exit", &[lost_exit.serial.into()]).is_ok()
        });
        lost_exits
    }

    fn entries(&self, tables: &Tables, state: State) -> Vec<TracedProcess> {
        let table = match state {
            State::Alive => &tables.processes,
            State::Ended => &tables.lost_exits,
        };
        table.keys().flatten().filter_map(|key| self.look_up(tables, state, key)).collect()
    }

    fn look_up(&self, _held: &Tables, state: State, key: u32) -> Option<TracedProcess> {
        self.control("look_up", &[key.into(), matches!(state, State::Ended).into()]).ok()?;
        self.shared.entry()
    }
}
