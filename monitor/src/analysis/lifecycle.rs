//! How processes come and go.

use super::Analyser;
use super::analyser::{ProcessState, is_attach};
use super::binding::Binding;
use crate::event::{Event, Gap, Kind, Missing, ProcessKey, parent_in};
use crate::runtime::monitor::Monitor;

impl Analyser {
    /// Enters a process that has not yet done anything.
    pub(super) fn add_process(&mut self, key: ProcessKey, parent: Option<u32>) {
        let properties = self.spec.properties();
        let known = parent.and_then(|pid| self.processes.get(ProcessKey { pid, ..key }));
        let lateness = known.and_then(|parent| parent.state.lateness_of_child());
        let bindings = match known {
            Some(parent) => (parent.state.bindings.iter().zip(properties))
                .map(|(binding, property)| binding.inherited(property, &mut self.monitors))
                .collect(),
            None => properties.iter().map(|_| Binding::default()).collect(),
        };
        let state = ProcessState {
            bindings,
            lateness,
            lasting: self.general.lasting(),
            ..Default::default()
        };
        self.processes.insert(key, parent, state);
    }

    /// Starts a process at its first entry. `first` is that entry's event, or `None` for a gap.
    pub(super) fn begin(&mut self, key: ProcessKey, first: Option<&Event>, kind: Option<Kind>) {
        if !self.processes.is_forked(key) {
            self.retire(key);
            self.add_process(key, first.and_then(|first| parent_in(first, kind)));
        }
        let entry = self.processes.entry(key);
        let inherited = entry.process.clone();
        entry.begin(kind.and(first));
        let is_late = kind == Some(Kind::Init) && first.is_some_and(is_attach);
        self.each_binding(key, |binding, context, group| {
            context.is_late = is_late;
            binding.enter(
                context,
                group,
                context.property.selects(&inherited) == Ok(false) || kind == Some(Kind::Exec),
            )
        });
        if kind != Some(Kind::Init) {
            self.general
                .clone()
                .iter()
                .filter(|gap| !gap.lasting)
                .for_each(|gap| self.apply_gap(key, gap));
        }
    }

    /// Tells the process's monitors that its calls can overlap from now on.
    pub(super) fn expect_overlaps(&mut self, key: ProcessKey) {
        let Some(entry) = self.processes.get_mut(key) else { return };
        let is_new = !std::mem::replace(&mut entry.state.is_concurrent, true);
        if is_new && self.settings.is_timed {
            self.each_binding(key, |binding, context, _| {
                binding
                    .ids()
                    .into_iter()
                    .for_each(|id| context.monitors.with(id, Monitor::expect_overlaps))
            });
        }
    }

    /// Ends any process that has `key`. The id is being reused, so that process has ended unseen.
    pub(super) fn retire(&mut self, key: ProcessKey) {
        if self.processes.has_begun(key) {
            self.each_binding(key, |binding, context, group| {
                binding.gap(context, group, &Gap::new(Missing::Events))
            });
        }
        self.end(key, None);
    }

    pub(super) fn end(&mut self, key: ProcessKey, exit: Option<&Event>) {
        self.each_binding_upward(key, |binding, context, _| binding.leave(context.monitors, exit));
        let requests = self.processes.get_mut(key).and_then(|entry| entry.state.requests.take());
        self.departed = requests.map(|requests| (key.pid, requests));
        self.processes.remove(key);
        if self.processes.is_empty() {
            self.last_exit = exit.cloned();
        }
    }
}
