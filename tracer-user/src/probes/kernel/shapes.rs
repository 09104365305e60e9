//! The system calls whose events are made of their arguments, by their position in the table of calls.

use anyhow::{Context, Result, bail, ensure};
use bytemuck::Zeroable;
use monitor::Kind;
use monitor::internal::row::{Argument, Condition, EventSource, Last, Register, SystemCall};
use tracer_ebpf::calls::{COUNT, CallShape, Choice, StringShape, condition, last};

use super::calls;

/// The system calls whose events are made of their arguments, and what the probes read of each.
pub(crate) struct ArgumentTable {
    /// For each position in the table of calls, the rows that have the call.
    calls: Vec<Vec<(Kind, &'static SystemCall)>>,
    /// What the probes are to read of each call.
    pub(super) shapes: Vec<CallShape>,
}

impl ArgumentTable {
    /// The calls that the table of kinds lists.
    pub(crate) fn of_kinds() -> Result<Self> {
        let lacks_source = |kind: &&Kind| matches!(kind.row().source, EventSource::Arguments([]));
        if let Some(kind) = Kind::ALL.iter().find(lacks_source) {
            bail!("the kind `{}` has no source", kind.name());
        }
        let rows = Kind::ALL.iter().filter_map(|&kind| match kind.row().source {
            EventSource::Arguments(calls) => Some(calls.iter().map(move |call| (kind, call))),
            _ => None,
        });
        Self::new(rows.flatten())
    }

    /// Fails if a row asks for what the probes cannot do.
    pub(crate) fn new(rows: impl Iterator<Item = (Kind, &'static SystemCall)>) -> Result<Self> {
        let mut table = Self {
            calls: vec![Vec::new(); COUNT as usize],
            shapes: vec![CallShape::zeroed(); COUNT as usize],
        };
        let names: Vec<_> = (0..COUNT).map(calls::name).collect();
        for (kind, call) in rows {
            for &name in call.names {
                let context = || format!("the kind `{}` cannot be made of `{name}`", kind.name());
                let positions: Vec<_> =
                    (0..names.len()).filter(|&index| names[index] == Some(name)).collect();
                table.add(kind, call, &positions).with_context(context)?;
            }
        }
        Ok(table)
    }

    fn add(&mut self, kind: Kind, call: &'static SystemCall, positions: &[usize]) -> Result<()> {
        ensure!(!positions.is_empty(), "there is no such system call");
        for &index in positions {
            let mut new = shape(kind, call)?;
            match self.calls[index][..] {
                [] => {}
                [(_, first)] if ![first.condition, call.condition].contains(&Condition::Always) => {
                    let known = self.shapes[index];
                    let reads = |own: &CallShape| {
                        (own.descriptor, bytemuck::bytes_of(&own.strings).to_vec())
                    };
                    ensure!(
                        reads(&known) == reads(&new),
                        "another row reads other arguments of that call"
                    );
                    (new.choices[1], new.is_timed) =
                        (known.choices[0], new.is_timed | known.is_timed);
                }
                _ => bail!("another row has that call"),
            }
            self.calls[index].push((kind, call));
            self.shapes[index] = new;
        }
        Ok(())
    }

    /// The row by which the call at `index` in the table of calls gives an event of `kind`.
    pub(crate) fn get(&self, index: u16, kind: Kind) -> Option<&'static SystemCall> {
        self.calls
            .get(usize::from(index))?
            .iter()
            .find(|&&(own, _)| own == kind)
            .map(|&(_, call)| call)
    }
}

fn shape(kind: Kind, call: &SystemCall) -> Result<CallShape> {
    const NO_REGISTER: u8 = CallShape::NO_REGISTER;
    let mut shape = CallShape {
        descriptor: NO_REGISTER,
        is_timed: kind.row().takes_time.into(),
        ..CallShape::zeroed()
    };
    shape.choices[0] = Choice { kind: kind as u8, condition: number_of(call.condition) };
    let mut strings = shape.strings.iter_mut();
    let string = |form, at: Register, other| StringShape {
        form,
        address: at as u8,
        other,
        ..StringShape::zeroed()
    };
    for &argument in call.arguments {
        let new = match argument {
            Argument::Descriptor(at) => {
                let earlier = std::mem::replace(&mut shape.descriptor, at as u8);
                ensure!(earlier == NO_REGISTER, "the probes describe only one descriptor");
                continue;
            }
            Argument::Text(_, at) => string(StringShape::TEXT, at, NO_REGISTER),
            Argument::Target(_, at) => string(StringShape::TARGET, at, NO_REGISTER),
            Argument::Path(_, at, last) => {
                with_last(string(StringShape::PATH, at, NO_REGISTER), last)
            }
            Argument::PathAt(_, directory, at, last) => {
                with_last(string(StringShape::PATH, at, directory as u8), last)
            }
            Argument::Address(_, at, len) => string(StringShape::ADDRESS, at, len as u8),
            Argument::Int(..)
            | Argument::Unsigned(..)
            | Argument::Id(..)
            | Argument::Long(..)
            | Argument::Flag(..)
            | Argument::Namespaces(_)
            | Argument::True(_)
            | Argument::Unknown(_)
            | Argument::Absent(_) => continue,
        };
        *strings.next().context("the probes copy only two strings")? = new;
    }
    Ok(shape)
}

fn with_last(path: StringShape, how: Last) -> StringShape {
    /// The numbers of the bits `AT_SYMLINK_NOFOLLOW` and `AT_SYMLINK_FOLLOW`.
    const NOFOLLOW: u8 = 8;
    const FOLLOW: u8 = 10;
    let (last, swap) = match how {
        Last::Name => (last::NAME, [0; 2]),
        Last::Moved => (last::MOVED, [0; 2]),
        Last::Itself => (last::ITSELF, [0; 2]),
        Last::Followed => (last::FOLLOWED, [0; 2]),
        Last::FollowedUnlessFlag(flags) => (last::FOLLOWED, [flags as u8, NOFOLLOW]),
        Last::FollowedIfFlag(flags) => (last::ITSELF, [flags as u8, FOLLOW]),
    };
    StringShape { last, swap, ..path }
}

fn number_of(condition: Condition) -> u8 {
    match condition {
        Condition::Always => condition::ALWAYS,
        Condition::Syncs => condition::SYNCS,
        Condition::FirstWrite => condition::FIRST_WRITE,
        Condition::ClonesFile => condition::CLONES_FILE,
        Condition::SetsFlags => condition::SETS_FLAGS,
        Condition::SharedWritable => condition::SHARED_WRITABLE,
        Condition::BindsUdp => condition::BINDS_UDP,
        Condition::BindsPath => condition::BINDS_PATH,
        Condition::Attaches => condition::ATTACHES,
        Condition::Unshares => condition::UNSHARES,
        Condition::CloneUnshares => condition::CLONE_UNSHARES,
        Condition::Clone3Unshares => condition::CLONE3_UNSHARES,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_probes_can_read_every_row_in_each_abi() {
        let table = ArgumentTable::of_kinds().unwrap();
        let accepts =
            table.shapes.iter().filter(|shape| shape.choices[0].kind == Kind::Accept as u8);
        // `accept` and `accept4`, the 32-bit `accept4`, and both through `socketcall`.
        assert_eq!(accepts.count(), 5);
    }

    #[test]
    fn a_row_that_they_cannot_read_is_refused() {
        const FD: Argument = Argument::Descriptor(Register::First);
        const ROWS: [(SystemCall, &str); 3] = [
            (SystemCall::new(&["fsynk"], &[]), "no such system call"),
            (SystemCall::new(&["fsync", "fsync"], &[]), "another row"),
            (SystemCall::new(&["dup2"], &[FD, FD]), "only one descriptor"),
        ];
        for (call, problem) in &ROWS {
            let error = ArgumentTable::new([(Kind::Accept, call)].into_iter()).err().unwrap();
            assert!(format!("{error:#}").contains(problem), "{error:#}");
        }
    }
}
