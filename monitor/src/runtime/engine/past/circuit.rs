//! Steps the registers of a past formula, in three-valued logic.

use smallvec::SmallVec;

use crate::compiler::program::{Gate, History};
use crate::language::eval::Truth;
use crate::language::syntax::ast::Connective;

/// A truth value, ordered so that `and` is the minimum and `or` the maximum.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Level {
    False,
    Unknown,
    True,
}

pub(super) type Levels = SmallVec<[Level; 16]>;

impl From<Truth> for Level {
    fn from(truth: Truth) -> Self {
        match truth {
            Truth::False => Self::False,
            Truth::Unknown(_) => Self::Unknown,
            Truth::True => Self::True,
        }
    }
}

/// A level for each past operator, and after them the formula's value. All start false.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Registers(u64);

impl Registers {
    fn get(self, register: u32) -> Level {
        match self.0 >> (2 * register) & 3 {
            0 => Level::False,
            1 => Level::Unknown,
            _ => Level::True,
        }
    }

    /// Sets a register that is still false.
    fn put(&mut self, register: u32, level: Level) -> Level {
        self.0 |= (level as u64) << (2 * register);
        level
    }

    pub(super) fn output(self, history: &History) -> Level {
        self.get(history.registers)
    }

    /// The registers after an event on which the triggers have these levels.
    pub(super) fn step(self, history: &History, triggers: &[Level]) -> Self {
        let (mut next, mut wires) = (Self::default(), Levels::new());
        for gate in &history.gates {
            let level = match *gate {
                Gate::Const(value) => Truth::from(value).into(),
                Gate::Trigger(index) => triggers[index],
                Gate::Not(of) => [Level::True, Level::Unknown, Level::False][wires[of] as usize],
                Gate::Junction(Connective::And, ref all) => {
                    all.iter().fold(Level::True, |level, &of| level.min(wires[of]))
                }
                Gate::Junction(Connective::Or, ref all) => {
                    all.iter().fold(Level::False, |level, &of| level.max(wires[of]))
                }
                Gate::Previously { register, of } => {
                    next.put(register, wires[of]);
                    self.get(register)
                }
                Gate::Since { register, hold, start } => {
                    next.put(register, wires[start].max(wires[hold].min(self.get(register))))
                }
            };
            wires.push(level);
        }
        next.put(history.registers, wires.last().copied().unwrap_or(Level::False));
        next
    }

    /// Keeps the registers on which `self` and `other` agree, and makes the rest unknown.
    pub(super) fn merge(self, other: Self) -> Self {
        let mut merged = Self::default();
        for register in 0..u64::BITS / 2 {
            let level = self.get(register);
            merged.put(register, if level == other.get(register) { level } else { Level::Unknown });
        }
        merged
    }
}
