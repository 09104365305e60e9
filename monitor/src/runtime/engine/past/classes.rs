//! The distinct register values in use. Classes that come to agree are merged, as in union-find.

use super::circuit::Registers;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct ClassId(usize);

#[derive(Clone, Copy, Debug)]
enum Class {
    Live(Registers),
    /// Points to an older class, so no chain is longer than the number of live classes.
    Merged(ClassId),
}

#[derive(Clone, Debug)]
pub(super) struct Classes {
    all: Vec<Class>,
    /// The live classes, oldest first.
    live: Vec<(ClassId, Registers)>,
    /// The classes from before the last compaction, kept for their memory.
    previous: Vec<Class>,
}

impl Classes {
    /// One class, with the default id and the starting registers.
    pub(super) fn new() -> Self {
        let mut classes = Self { all: Vec::new(), live: Vec::new(), previous: Vec::new() };
        classes.of(Registers::default());
        classes
    }

    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    pub(super) fn registers(&self, class: ClassId) -> Registers {
        resolve(&self.all, class)
    }

    pub(super) fn of(&mut self, registers: Registers) -> ClassId {
        if let Some(&(class, _)) = self.live.iter().find(|(_, other)| *other == registers) {
            return class;
        }
        let class = ClassId(self.all.len());
        self.all.push(Class::Live(registers));
        self.live.push((class, registers));
        class
    }

    pub(super) fn step(&mut self, step: impl Fn(Registers) -> Registers) {
        let mut kept = 0;
        for index in 0..self.live.len() {
            let (class, registers) = (self.live[index].0, step(self.live[index].1));
            if let Some(&(older, _)) =
                self.live[..kept].iter().find(|(_, other)| *other == registers)
            {
                self.all[class.0] = Class::Merged(older);
            } else {
                self.all[class.0] = Class::Live(registers);
                self.live[kept] = (class, registers);
                kept += 1;
            }
        }
        self.live.truncate(kept);
    }

    /// Drops unused classes. `users` gets a function that renumbers a class, and must call it for
    /// every class that is still in use.
    pub(super) fn compact(&mut self, users: impl FnOnce(&mut dyn FnMut(ClassId) -> ClassId)) {
        let mut old = std::mem::replace(&mut self.all, std::mem::take(&mut self.previous));
        self.live.clear();
        users(&mut |class| self.of(resolve(&old, class)));
        old.clear();
        self.previous = old;
    }

    pub(super) fn heap_size(&self) -> usize {
        (self.all.capacity() + self.previous.capacity()) * size_of::<Class>()
    }
}

fn resolve(all: &[Class], mut class: ClassId) -> Registers {
    loop {
        match all[class.0] {
            Class::Live(registers) => return registers,
            Class::Merged(older) => class = older,
        }
    }
}
