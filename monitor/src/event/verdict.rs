//! Verdicts, and the kinds of event that carry them to other monitors.

use std::fmt;
use std::sync::LazyLock;

use super::{Declared, Type, named};

named! {
    /// What a monitor concluded.
    pub enum Verdict {
        /// The property fails, however any missing evidence is filled in.
        Violated = "violated",
        /// The property holds, however any missing evidence is filled in.
        Satisfied = "satisfied",
        /// Watching stopped first, with nothing wrong so far.
        Undecided = "undecided",
        /// The answer depends on evidence that is missing.
        Inconclusive = "inconclusive",
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

named! {
    /// A kind of event that monitors produce, and that no process does.
    pub(crate) enum NoticeKind {
        /// A monitor has concluded.
        Verdict = "verdict",
        /// A monitor has started or concluded, or what it watched has ended.
        Census = "census",
        /// A region of a scope has closed.
        Region = "region",
        /// A region of a scope has closed, as seen by the monitors of the scope's threads.
        Sync = "sync",
    }
}

impl NoticeKind {
    /// Whether events of this kind come from the monitors of other properties.
    pub(crate) fn is_published(self) -> bool {
        matches!(self, Self::Verdict | Self::Census)
    }

    /// The declaration that a user would write for this kind.
    pub(crate) fn schema(self) -> &'static Declared {
        use Type::{Bool, Int, Json, Str};
        const OF_MONITOR: &[(&str, Type)] = &[
            ("property", Str),
            ("verdict", Str),
            ("live", Bool),
            ("monitor", Int),
            ("conn", Int),
            ("key", Json),
        ];
        static ALL: LazyLock<Vec<Declared>> = LazyLock::new(|| {
            let declare = |kind: &NoticeKind| {
                let fields = if kind.is_published() { OF_MONITOR } else { &[("number", Int)] };
                let fields = fields.iter().map(|&(name, ty)| (name.to_owned(), ty)).collect();
                Declared { name: kind.name().to_owned(), fields }
            };
            NoticeKind::ALL.iter().map(declare).collect()
        });
        &ALL[self as usize]
    }
}
