//! Remembers which programs led to each process, so that a finding can say who started the offender.
//!
//! A process and its ancestors can have different analysers, so all of a session's analysers share one table.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use foldhash::HashMap;

use crate::event::{Event, Field, Kind, Value};
use crate::runtime::explain::Ancestor;

/// How many bytes of a command line are kept.
const ARGV_LIMIT: usize = 1 << 10;
/// How many forks and execs are kept before a process. A longer line of them is halved.
const DEPTH_LIMIT: usize = 64;
/// How many processes are kept after their end, since their findings can come later.
const ENDED_LIMIT: usize = 1 << 10;
/// A trace need not have exits, so the table is emptied at this size.
const PROCESS_LIMIT: usize = 1 << 18;

/// A table of the processes' ancestors. Its clones share it.
#[derive(Clone, Debug, Default)]
pub struct Ancestry(Arc<Mutex<Table>>);

#[derive(Debug, Default)]
struct Table {
    /// Each process's latest stage.
    processes: HashMap<u32, Arc<Stage>>,
    /// The pids of the processes that have ended, each with the start of its last stage.
    ended: VecDeque<(u32, u64)>,
}

/// A process from one `init` or `exec` to the next.
#[derive(Debug)]
struct Stage {
    pid: u32,
    since: u64,
    /// A child shares this with its parent.
    program: Arc<Program>,
    /// The process's stage before its exec, or else its parent's at the fork.
    previous: Option<Arc<Self>>,
    depth: usize,
}

#[derive(Debug)]
struct Program {
    /// Each argument is ended by a NUL.
    argv: Box<[u8]>,
    is_whole: bool,
    cwd: Option<Box<[u8]>>,
}

impl Ancestry {
    fn table(&self) -> MutexGuard<'_, Table> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes an `init`, an `exec` or an `exit`.
    pub(super) fn follow(&self, kind: Kind, event: &Event) {
        let (mut table, pid, since) = (self.table(), event.pid(), event.time());
        if kind == Kind::Exit {
            return table.end(pid);
        }
        // A process that moves to another analyser repeats its `init`.
        if kind == Kind::Init
            && table.stage_at(pid, since).is_some_and(|known| known.since == since)
        {
            return;
        }
        let before =
            if kind == Kind::Exec { Some(pid) } else { event.field(Field::Parent).as_int() };
        let previous = before.and_then(|before| table.stage_at(before, since)).cloned();
        let inherited = previous.as_ref().map(|own| &own.program).filter(|_| kind == Kind::Init);
        let program = Program::of(event, inherited);
        let previous = previous
            .map(|own| if own.depth < DEPTH_LIMIT { own } else { own.cut(DEPTH_LIMIT / 2) });
        if table.processes.len() >= PROCESS_LIMIT {
            table.processes.clear();
        }
        table.processes.insert(pid, Stage::new(pid, since, program, previous));
    }

    /// The program that `pid` ran at `time`, and then each program that led to it.
    pub(super) fn of(&self, pid: u32, time: u64) -> Vec<Ancestor> {
        let table = self.table();
        let stages =
            std::iter::successors(table.stage_at(pid, time), |stage| stage.previous.as_ref());
        // A child that has not called exec adds nothing to what its parent's line says.
        let is_copy = |stage: &Stage| {
            stage.previous.as_ref().is_some_and(|own| Arc::ptr_eq(&own.program, &stage.program))
        };
        let shown = stages.enumerate().filter(|&(index, stage)| index == 0 || !is_copy(stage));
        let ancestor = |(_, stage): (usize, &Arc<Stage>)| {
            let Program { argv, is_whole, cwd } = &*stage.program;
            let cwd = cwd.as_deref().map(<[u8]>::to_vec);
            Ancestor { pid: stage.pid, argv: argv.to_vec(), is_whole: *is_whole, cwd }
        };
        shown.map(ancestor).filter(|own| !own.argv.is_empty()).collect()
    }
}

impl Table {
    fn stage_at(&self, pid: u32, time: u64) -> Option<&Arc<Stage>> {
        let stages =
            std::iter::successors(self.processes.get(&pid), |stage| stage.previous.as_ref());
        stages.take_while(|stage| stage.pid == pid).find(|stage| stage.since <= time)
    }

    fn end(&mut self, pid: u32) {
        self.ended.extend(self.processes.get(&pid).map(|stage| (pid, stage.since)));
        if self.ended.len() > ENDED_LIMIT
            && let Some((pid, since)) = self.ended.pop_front()
            && self.processes.get(&pid).is_some_and(|stage| stage.since == since)
        {
            self.processes.remove(&pid);
        }
    }
}

impl Stage {
    fn new(pid: u32, since: u64, program: Arc<Program>, previous: Option<Arc<Self>>) -> Arc<Self> {
        let depth = previous.as_ref().map_or(0, |own| own.depth + 1);
        Arc::new(Self { pid, since, program, previous, depth })
    }

    /// A copy that has only `depth` stages before it.
    fn cut(&self, depth: usize) -> Arc<Self> {
        let previous = self.previous.as_ref().filter(|_| depth > 0).map(|own| own.cut(depth - 1));
        Self::new(self.pid, self.since, Arc::clone(&self.program), previous)
    }
}

impl Program {
    /// The program of `event`, which is the `inherited` one if it has the same arguments.
    fn of(event: &Event, inherited: Option<&Arc<Self>>) -> Arc<Self> {
        let (argv, is_whole) = match event.field(Field::Argv) {
            Value::List(list) => {
                let kept = &list.bytes[..list.bytes.len().min(ARGV_LIMIT)];
                (kept, list.is_whole() && kept.len() == list.bytes.len())
            }
            _ => (&[][..], false),
        };
        let cwd = || event.bytes(Field::Cwd).map(Box::from);
        let same = inherited.filter(|own| *own.argv == *argv).cloned();
        same.unwrap_or_else(|| Arc::new(Self { argv: argv.into(), is_whole, cwd: cwd() }))
    }
}
