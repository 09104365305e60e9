//! The value of a past formula, kept up to date for every value that its variables could have.
//!
//! The formula's registers are stored in a decision tree with one level for each variable. An
//! event visits only the branches for the values that it carries. Every other branch steps alike,
//! so leaves point to shared *classes* of equal registers, and only the few classes are stepped.

mod circuit;
mod classes;
mod trie;

use smallvec::SmallVec;

use super::frames::Frames;
use super::scope::{BindingScope, Values};
use super::slab::Id;
use super::step::Input;
use crate::compiler::program::{Condition, History, Trigger};
use crate::event::{Missing, Value};
use crate::language::eval::{Truth, combine, equal};
use crate::language::logic::KindId;
use circuit::{Level, Levels, Registers};
use classes::Classes;
use trie::{Branch, Trie};

#[derive(Clone, Debug)]
pub(super) struct Past {
    trie: Trie,
    classes: Classes,
    /// The leaves that the current event treats specially, with their new registers.
    touched: Vec<(Id<Branch>, Registers)>,
    /// The latest cause of missing evidence, reported when the formula's value is unknown.
    missing: Missing,
    /// The size at which the tree is next swept.
    sweep_at: usize,
}

/// A sweep takes linear time, so the next waits until the size has doubled and grown by this much more.
const SWEEP_FLOOR: usize = if cfg!(test) { 2 } else { 64 };

impl Past {
    pub(super) fn new(history: &History) -> Self {
        Self {
            trie: Trie::new(history.dimensions.len()),
            classes: Classes::new(),
            touched: Vec::new(),
            missing: Missing::Events,
            sweep_at: SWEEP_FLOOR,
        }
    }

    /// Whether the formula holds at the current event, for the variables in `scope`.
    pub(super) fn holds<'a>(&self, history: &'a History, scope: &BindingScope<'a>) -> Truth {
        let mut branch = Trie::ROOT;
        for dimension in &history.dimensions {
            let value = scope.value(&dimension.value);
            if let Some(missing) = value.missing() {
                return Truth::Unknown(missing);
            }
            branch = self.trie.child(branch, value).unwrap_or_else(|| self.trie.others(branch));
        }
        match self.classes.registers(self.trie.class(branch)).output(history) {
            Level::False => Truth::False,
            Level::Unknown => Truth::Unknown(self.missing),
            Level::True => Truth::True,
        }
    }

    pub(super) fn step(&mut self, history: &History, frames: &Frames, input: &Input<'_>) {
        let mut update = PastStep::new(history, frames, input);
        self.missing = update.missing().unwrap_or(self.missing);
        update.visit(self, Trie::ROOT, 0);
        self.classes.step(|registers| registers.step(history, &update.usual));
        for (leaf, registers) in self.touched.drain(..) {
            self.trie.set_class(leaf, self.classes.of(registers));
        }
        if self.trie.len() + self.classes.len() > self.sweep_at {
            self.classes.compact(|renumber| self.trie.sweep(renumber));
            self.sweep_at = 2 * (self.trie.len() + self.classes.len()) + SWEEP_FLOOR;
        }
    }

    /// Accounts for any number of unseen events of `kinds`.
    pub(super) fn interrupt(&mut self, history: &History, kinds: &[KindId], cause: Missing) {
        let level = |trigger: &Trigger, kind| match trigger.admits(kind) {
            false => Level::False,
            true if trigger.shared.is_empty() && trigger.conditions.is_empty() => Level::True,
            true => Level::Unknown,
        };
        let events: Vec<Levels> = kinds
            .iter()
            .map(|&kind| history.triggers.iter().map(|trigger| level(trigger, kind)).collect())
            .collect();
        self.missing = cause;
        self.classes.step(|mut registers| {
            loop {
                let merged = events
                    .iter()
                    .fold(registers, |merged, event| merged.merge(registers.step(history, event)));
                if std::mem::replace(&mut registers, merged) == merged {
                    return merged;
                }
            }
        });
    }

    pub(super) fn heap_size(&self) -> usize {
        self.trie.heap_size() + self.classes.heap_size()
    }
}

/// What is assumed of a dimension's value on the way down the tree.
#[derive(Clone, Copy)]
enum AssumedValue<'a> {
    Undecided,
    /// The value is none of those that the event carries.
    Other,
    Is(Value<'a>),
}

/// One event's effect on one past formula.
struct PastStep<'a> {
    history: &'a History,
    /// For each trigger, the result of its shared instructions and where its inputs start.
    triggers: SmallVec<[(Truth, usize); 4]>,
    inputs: Values<'a>,
    picks: SmallVec<[AssumedValue<'a>; 4]>,
    /// The triggers' levels for values that the event does not carry.
    usual: Levels,
}

impl<'a> PastStep<'a> {
    fn new(history: &'a History, frames: &'a Frames, input: &'a Input<'a>) -> Self {
        let picks = SmallVec::from_elem(AssumedValue::Other, history.dimensions.len());
        let mut update = Self {
            history,
            triggers: SmallVec::new(),
            inputs: Values::new(),
            picks,
            usual: Levels::new(),
        };
        for trigger in &history.triggers {
            let mut scope = BindingScope::new(&input.context, frames, None);
            scope.open(trigger.site, trigger.locals);
            let shared =
                if trigger.admits(input.kind) { scope.run(&trigger.shared) } else { Truth::False };
            update.triggers.push((shared, update.inputs.len()));
            if shared != Truth::False {
                update.inputs.extend(trigger.inputs.iter().map(|(value, _)| scope.value(value)));
            }
        }
        update.usual = update.levels().0;
        update.picks.fill(AssumedValue::Undecided);
        update
    }

    fn missing(&self) -> Option<Missing> {
        let shared = self.triggers.iter().find_map(|(truth, _)| {
            if let Truth::Unknown(missing) = truth { Some(*missing) } else { None }
        });
        shared.or_else(|| self.inputs.iter().find_map(|value| value.missing()))
    }

    /// The triggers' levels under the current picks, and whether later picks can change them.
    fn levels(&self) -> (Levels, bool) {
        let mut open = false;
        let level = |(trigger, &(shared, start)): (&Trigger, &(Truth, usize))| {
            let (mut truth, mut undecided) = (shared, false);
            for condition in &trigger.conditions {
                if truth != Truth::False {
                    truth = truth.and(Truth::of(self.condition(
                        condition,
                        trigger,
                        start,
                        &mut undecided,
                    )));
                }
            }
            open |= undecided && matches!(truth, Truth::Unknown(_));
            Level::from(truth)
        };
        (self.history.triggers.iter().zip(&self.triggers).map(level).collect(), open)
    }

    fn condition(
        &self,
        condition: &Condition,
        trigger: &Trigger,
        start: usize,
        undecided: &mut bool,
    ) -> Value<'a> {
        match condition {
            &Condition::Input(index) => {
                let input = self.inputs[start + index];
                match (
                    trigger.inputs[index].1.map(|dimension| self.picks[dimension]),
                    input.missing(),
                ) {
                    (None, _) => input,
                    (Some(_), _) if input == Value::None => input,
                    (Some(_), Some(missing)) => Value::Unknown(missing),
                    (Some(AssumedValue::Other), None) => false.into(),
                    (Some(AssumedValue::Is(value)), None) => equal(input, value),
                    (Some(AssumedValue::Undecided), None) => {
                        *undecided = true;
                        Value::Unknown(Missing::Field)
                    }
                }
            }
            Condition::Not(inner) => match self.condition(inner, trigger, start, undecided) {
                Value::Bool(value) => Value::Bool(!value),
                other => other,
            },
            Condition::Junction(connective, all) => combine(
                *connective,
                all.iter().map(|inner| self.condition(inner, trigger, start, undecided)),
            ),
        }
    }

    /// Whether, with `pick` for `dimension`, some valuation can give the triggers levels other than
    /// `usual`.
    fn matters(&mut self, dimension: usize, pick: AssumedValue<'a>) -> bool {
        self.picks[dimension] = pick;
        let (levels, open) = self.levels();
        open || levels != self.usual
    }

    /// The distinct values that the event compares with `dimension`.
    fn carried(&self, dimension: usize) -> Values<'a> {
        let mut values = Values::new();
        for (trigger, &(shared, start)) in self.history.triggers.iter().zip(&self.triggers) {
            let compared = trigger
                .inputs
                .iter()
                .enumerate()
                .filter(|(_, (_, of))| shared != Truth::False && *of == Some(dimension));
            for value in compared.map(|(index, _)| self.inputs[start + index]) {
                let absent = self.history.dimensions[dimension].negated.then_some(Value::None);
                let known = (value != Value::None && value.missing().is_none()).then_some(value);
                for value in known.into_iter().chain(absent) {
                    if !values.contains(&value) {
                        values.push(value);
                    }
                }
            }
        }
        values
    }

    fn visit(&mut self, past: &mut Past, branch: Id<Branch>, dimension: usize) {
        if dimension == self.picks.len() {
            let registers = past.classes.registers(past.trie.class(branch));
            return past.touched.push((branch, registers.step(self.history, &self.levels().0)));
        }
        let carried = self.carried(dimension);
        let others_matter = self.matters(dimension, AssumedValue::Other);
        for &value in &carried {
            // A value needs its own branch as soon as it steps differently from the other values.
            if self.matters(dimension, AssumedValue::Is(value)) || others_matter {
                let child = past.trie.child_or_split(branch, value);
                self.visit(past, child, dimension + 1);
            }
        }
        if others_matter {
            self.picks[dimension] = AssumedValue::Other;
            self.visit(past, past.trie.others(branch), dimension + 1);
            let mut next = past.trie.first_child(branch);
            while let Some(child) = next {
                if !carried.contains(&past.trie.value(child)) {
                    self.visit(past, child, dimension + 1);
                }
                next = past.trie.next_sibling(child);
            }
        }
        self.picks[dimension] = AssumedValue::Undecided;
    }
}
