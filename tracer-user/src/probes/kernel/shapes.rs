//! The system calls whose events are made of their arguments, by their position in the table of calls.

use anyhow::{Context, Result, bail, ensure};
use bytemuck::Zeroable;
use monitor::Kind;
use monitor::internal::row::{Argument, EventSource, SystemCall};
use tracer_ebpf::calls::{COUNT, CallShape, StringShape};

use super::calls;

/// The system calls whose events are made of their arguments, and what the probes read of each.
pub(crate) struct ArgumentTable {
    calls: Vec<Option<&'static SystemCall>>,
    /// What the probes are to read of each call.
    pub(super) shapes: Box<[CallShape; COUNT as usize]>,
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
        let mut table =
            Self { calls: vec![None; COUNT as usize], shapes: Box::new([CallShape::zeroed(); _]) };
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
            ensure!(self.calls[index].replace(call).is_none(), "another row has that call");
            self.shapes[index] = shape(kind, call)?;
        }
        Ok(())
    }

    /// The row of the call at `index` in the table of calls.
    pub(crate) fn get(&self, index: u16) -> Option<&'static SystemCall> {
        *self.calls.get(usize::from(index))?
    }
}

fn shape(kind: Kind, call: &SystemCall) -> Result<CallShape> {
    let mut shape =
        CallShape { kind: kind as u8, descriptor: CallShape::NO_REGISTER, ..CallShape::zeroed() };
    let mut strings = shape.strings.iter_mut();
    for &argument in call.arguments {
        let (form, address, other) = match argument {
            Argument::Descriptor(at) => {
                let earlier = std::mem::replace(&mut shape.descriptor, at as u8);
                ensure!(
                    earlier == CallShape::NO_REGISTER,
                    "the probes describe only one descriptor"
                );
                continue;
            }
            Argument::Text(_, at) => (StringShape::TEXT, at, CallShape::NO_REGISTER),
            Argument::Path(_, at) => (StringShape::PATH, at, CallShape::NO_REGISTER),
            Argument::PathAt(_, directory, at) => (StringShape::PATH, at, directory as u8),
            Argument::Address(_, at, len) => (StringShape::ADDRESS, at, len as u8),
            Argument::Int(..)
            | Argument::Unsigned(..)
            | Argument::Long(..)
            | Argument::Flag(..)
            | Argument::True(_)
            | Argument::Absent(_) => continue,
        };
        *strings.next().context("the probes copy only two strings")? =
            StringShape { form, address: address as u8, other };
    }
    Ok(shape)
}

#[cfg(test)]
mod tests {
    use monitor::internal::row::Register;

    use super::*;

    #[test]
    fn the_probes_can_read_every_row_in_each_abi() {
        let table = ArgumentTable::of_kinds().unwrap();
        let accepts = table.shapes.iter().filter(|shape| shape.kind == Kind::Accept as u8);
        // `accept` and `accept4`, the 32-bit `accept4`, and both through `socketcall`.
        assert_eq!(accepts.count(), 5);
    }

    #[test]
    fn a_row_that_they_cannot_read_is_refused() {
        const FD: Argument = Argument::Descriptor(Register::First);
        const ROWS: [(SystemCall, &str); 3] = [
            (SystemCall { names: &["fsynk"], arguments: &[] }, "no such system call"),
            (SystemCall { names: &["fsync", "fsync"], arguments: &[] }, "another row"),
            (SystemCall { names: &["dup2"], arguments: &[FD, FD] }, "only one descriptor"),
        ];
        for (call, problem) in &ROWS {
            let error = ArgumentTable::new([(Kind::Accept, call)].into_iter()).err().unwrap();
            assert!(format!("{error:#}").contains(problem), "{error:#}");
        }
    }
}
