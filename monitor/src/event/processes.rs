//! The table of live processes, which follows a trace's forks, execs and exits.

use foldhash::HashMap;

use super::{Event, Field, Gap, Kind, Missing, Process, Value};

/// A part of a trace whose entries are in order, such as one tracer's events. A file has a single scope.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Scope(pub u32);

/// Identifies a live process. A process that moves between tracers is briefly in two scopes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ProcessKey {
    pub(crate) scope: Scope,
    pub(crate) pid: u32,
}

impl ProcessKey {
    /// The key of `pid` in a trace that has a single scope.
    pub(crate) fn of(pid: u32) -> Self {
        Self { scope: Scope::default(), pid }
    }
}

/// The live processes, each with its program and with a `T` that the caller keeps for it.
///
/// [`follow`](Self::follow) and [`gap`](Self::gap) take a trace. The analyser takes the same steps one
/// at a time, since it starts and ends monitors between them.
#[derive(Debug, Default)]
pub struct ProcessTable<T = ()>(HashMap<ProcessKey, Box<ProcessEntry<T>>>);

/// A live process.
#[derive(Debug, Default)]
pub struct ProcessEntry<T> {
    /// What patterns and `with` can read of the process.
    pub process: Process,
    /// What the table's owner keeps for the process.
    pub state: T,
    /// False between the parent's `fork` and the process's own first line.
    has_begun: bool,
}

impl<T> ProcessEntry<T> {
    #[inline]
    pub(crate) fn has_begun(&self) -> bool {
        self.has_begun
    }

    /// Marks the process as begun. `first` is its first line, if that is an event of a built-in kind.
    pub(crate) fn begin(&mut self, first: Option<&Event>) {
        self.has_begun = true;
        if let Some(first) = first {
            self.process.learn(first);
        }
    }

    /// Forgets the program if `gap` can hide an exec. Returns false if nothing changed.
    pub(crate) fn miss(&mut self, gap: &Gap) -> bool {
        let forgets =
            gap.hides(Kind::Exec) && !matches!(self.process.field(Field::Name), Value::Unknown(_));
        if forgets {
            self.process.forget(gap.cause);
        }
        forgets
    }
}

impl<T: Default> ProcessTable<T> {
    /// Takes the next event, and calls `act` with the event's process as it is at that event.
    ///
    /// A child starts with a copy of its parent's `T`, and any other new process with the default.
    #[inline]
    pub fn follow(&mut self, event: &Event, act: impl FnOnce(&mut ProcessEntry<T>))
    where
        T: Clone,
    {
        let (key, kind) = (ProcessKey::of(event.pid()), event.kind());
        let is_first = self.is_first(key, kind);
        if is_first && !self.is_forked(key) {
            self.insert(key, parent_in(event, kind), T::default());
        }
        let entry = self.entry(key);
        if is_first || kind == Some(Kind::Exec) {
            entry.begin(kind.map(|_| event));
        }
        act(entry);
        if let Some(child) = child_in(event, kind) {
            let state = entry.state.clone();
            self.insert(ProcessKey::of(child), Some(key.pid), state);
        } else if kind == Some(Kind::Exit) {
            self.remove(key);
        }
    }

    /// Takes a gap, which can hide an exec or say that an exit was lost.
    pub fn gap(&mut self, gap: &Gap) {
        match gap.pid.map(ProcessKey::of) {
            _ if gap.cause == Missing::Nearby => {}
            Some(key) if gap.ends_process() => self.remove(key),
            Some(key) => _ = self.get_mut(key).map(|entry| entry.miss(gap)),
            // Processes that are not followed change nothing about those that are.
            None if matches!(gap.cause, Missing::Process | Missing::Forbidden) => {}
            None => self.0.values_mut().for_each(|entry| _ = entry.miss(gap)),
        }
    }

    /// The live process that has this id.
    pub fn find(&self, pid: u32) -> Option<&ProcessEntry<T>> {
        self.get(ProcessKey::of(pid))
    }

    /// Whether an event of `kind` is the first line of a process that has `key`.
    #[inline]
    pub(crate) fn is_first(&self, key: ProcessKey, kind: Option<Kind>) -> bool {
        kind == Some(Kind::Init) || !self.has_begun(key)
    }

    #[inline]
    pub(crate) fn has_begun(&self, key: ProcessKey) -> bool {
        self.get(key).is_some_and(|entry| entry.has_begun)
    }

    /// Whether the process is known from its parent's `fork` alone.
    pub(crate) fn is_forked(&self, key: ProcessKey) -> bool {
        self.get(key).is_some_and(|entry| !entry.has_begun)
    }

    /// Enters a process that has not begun, replacing any with the same id. It inherits its `parent`'s
    /// program.
    pub(crate) fn insert(&mut self, key: ProcessKey, parent: Option<u32>, state: T) {
        let inherit = |pid| Some(self.get(ProcessKey { pid, ..key })?.process.child_of(pid));
        let process = parent.and_then(inherit).unwrap_or_default();
        self.0.insert(key, ProcessEntry { process, state, has_begun: false }.into());
    }

    pub(crate) fn remove(&mut self, key: ProcessKey) {
        self.0.remove(&key);
    }

    #[inline]
    pub(crate) fn get(&self, key: ProcessKey) -> Option<&ProcessEntry<T>> {
        self.0.get(&key).map(Box::as_ref)
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, key: ProcessKey) -> Option<&mut ProcessEntry<T>> {
        self.0.get_mut(&key).map(Box::as_mut)
    }

    /// The process that has `key`, which is entered if it is not known.
    #[inline]
    pub(crate) fn entry(&mut self, key: ProcessKey) -> &mut ProcessEntry<T> {
        self.0.entry(key).or_default()
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (ProcessKey, &ProcessEntry<T>)> {
        self.0.iter().map(|(&key, entry)| (key, &**entry))
    }

    /// The keys of all processes, in order.
    pub(crate) fn keys(&self) -> Vec<ProcessKey> {
        let mut keys: Vec<_> = self.0.keys().copied().collect();
        keys.sort_unstable();
        keys
    }
}

/// The parent that a process's first event names. `kind` is the event's, unless a declaration hides it.
pub(crate) fn parent_in(first: &Event, kind: Option<Kind>) -> Option<u32> {
    kind.and_then(|_| first.field(Field::Parent).as_int())
}

/// The child that an event makes, if it is a `fork`.
#[inline]
pub(crate) fn child_in(event: &Event, kind: Option<Kind>) -> Option<u32> {
    let fork = Some(event).filter(|_| kind == Some(Kind::Fork))?;
    fork.field(Field::Child).as_int().filter(|&child| child != fork.pid())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn event(kind: &str, pid: u32) -> Event {
        Event::new(kind).with("pid", pid)
    }

    /// The name and the count of events that the process of `event` has.
    fn follow(table: &mut ProcessTable<u32>, event: &Event) -> String {
        let mut seen = String::new();
        table.follow(event, |entry| {
            entry.state += 1;
            seen = format!("{} {}", entry.process.get("name"), entry.state);
        });
        seen
    }

    #[test]
    fn a_child_runs_what_its_parent_ran_at_the_fork() {
        let table = &mut ProcessTable::default();
        follow(table, &event("init", 1).with("name", "sh"));
        follow(table, &event("fork", 1).with("child", 2));
        assert_eq!(follow(table, &event("exec", 1).with("name", "tar")), r#""tar" 3"#);
        assert_eq!(follow(table, &event("exit", 1)), r#""tar" 4"#);
        assert_eq!(follow(table, &event("send", 2)), r#""sh" 3"#);
        assert!(table.find(1).is_none());
    }

    #[test]
    fn a_second_init_is_of_a_new_process() {
        let table = &mut ProcessTable::default();
        follow(table, &event("init", 1).with("name", "sh"));
        assert_eq!(follow(table, &event("init", 1)), "(no value) 1");
    }

    #[test]
    fn a_gap_takes_away_only_what_it_can_hide() {
        let table = &mut ProcessTable::default();
        follow(table, &event("init", 1).with("name", "sh"));
        let lose = |kind, cause| Gap { pid: Some(1), kinds: Some(vec![kind]), ..Gap::new(cause) };
        table.gap(&lose(Kind::Send, Missing::Events));
        table.gap(&lose(Kind::Exec, Missing::Nearby));
        table.gap(&Gap::new(Missing::Process));
        assert_eq!(follow(table, &event("send", 1)), r#""sh" 2"#);
        table.gap(&lose(Kind::Exec, Missing::Events));
        assert_eq!(follow(table, &event("send", 1)), "(unknown) 3");
        table.gap(&lose(Kind::Exit, Missing::Events));
        assert!(table.is_empty());
    }
}
