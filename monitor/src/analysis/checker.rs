//! Checks one trace from its first line to its last, as `onlooker check` does.

use foldhash::HashSet;

use super::{Analyser, AnalysisSettings, Finding, StopPoint, Warning};
use crate::event::{Scope, Verdict};
use crate::language::syntax::ast::Unit;
use crate::runtime::evaluation::Options;
use crate::spec::Spec;
use crate::trace::Entry;

/// Checks all the properties of a specification on a trace of any number of processes.
///
/// It starts a monitor for each process, tree, thread, connection or key that a property's `with` and
/// `per` call for, and passes verdicts up a hierarchy. Give it the entries in order, end with
/// [`finish`](Self::finish) or [`stop`](Self::stop), and collect the [`findings`](Self::findings) at
/// any time. The [module](super) has an example.
pub struct TraceChecker {
    analyser: Analyser,
    findings: Vec<Finding>,
    /// The gravest verdict so far, of a property that is no building block.
    gravest: Verdict,
    /// The names of the properties that have had no finding.
    unchecked: HashSet<String>,
    /// The time of the latest event, since the start or the last `end` line.
    latest: u64,
    /// Whether a header has come, and its `end` line has not.
    awaits_end: bool,
    /// When the oldest call that may still be running began.
    unsettled: Option<u64>,
    /// Whether to warn when time next goes backwards. The warning is given only once.
    warns_of_order: bool,
    has_stopped: bool,
}

impl TraceChecker {
    /// A checker whose monitors run with these `options`.
    pub fn new(spec: &Spec, options: Options) -> Self {
        Self::with_analyser(Analyser::new(
            spec.clone(),
            AnalysisSettings::new(options, false, false),
        ))
    }

    /// A checker around an analyser that has taken no entry yet.
    #[doc(hidden)]
    pub fn with_analyser(analyser: Analyser) -> Self {
        let properties = analyser.spec.properties();
        Self {
            findings: Vec::new(),
            gravest: Verdict::Satisfied,
            unchecked: properties.iter().map(|property| property.name().to_owned()).collect(),
            latest: 0,
            awaits_end: false,
            unsettled: None,
            warns_of_order: properties
                .iter()
                .any(|own| own.unit() == Unit::Tree || own.is_global()),
            has_stopped: false,
            analyser,
        }
    }

    /// The analyser, which has the warnings, the doubts and the counts.
    #[doc(hidden)]
    #[inline]
    pub fn analyser(&mut self) -> &mut Analyser {
        &mut self.analyser
    }

    /// Takes the next entry of the trace. After the end, it does nothing.
    #[inline]
    pub fn take(&mut self, entry: Entry<'_>) {
        match entry {
            _ if self.has_stopped => return,
            Entry::Event(event) if event.time() >= self.latest => self.latest = event.time(),
            Entry::Event(_) if !self.awaits_end && std::mem::take(&mut self.warns_of_order) => {
                self.analyser.warnings.push(Warning::OutOfOrder)
            }
            Entry::Header(header) => {
                self.awaits_end = true;
                self.unsettled = header.timed.then_some(0);
            }
            Entry::Settled { time } => self.unsettled = Some(time),
            Entry::End { unsettled, .. } => {
                self.awaits_end = false;
                self.latest = 0;
                self.unsettled = unsettled;
            }
            _ => {}
        }
        self.analyser.take(Scope::default(), entry);
        if let (Entry::Writes(writes), Some(horizon)) = (entry, self.unsettled) {
            self.analyser.advance(writes.time, horizon);
        }
        if self.analyser.has_findings() {
            self.collect();
        }
    }

    /// Says that the trace has no more entries, so that every monitor gives its verdict.
    ///
    /// A recording that [is cut off](Self::is_cut) is treated as by [`stop`](Self::stop).
    pub fn finish(&mut self) {
        self.end(!self.awaits_end);
    }

    /// Says that checking ends although the trace may go on, as when its [reader was cut
    /// off](crate::trace::Reader::is_cut). What is still pending stays undecided.
    pub fn stop(&mut self) {
        self.end(false);
    }

    /// Whether the trace is a recording whose last line has not come.
    pub fn is_cut(&self) -> bool {
        self.awaits_end
    }

    /// Takes what the monitors have concluded since the last call.
    #[inline]
    pub fn findings(&mut self) -> impl ExactSizeIterator<Item = Finding> {
        self.findings.drain(..)
    }

    /// The verdict on the whole specification, from which the exit code of `onlooker check` follows.
    ///
    /// It is the gravest verdict of any monitor, in the order violated, inconclusive, undecided and
    /// satisfied. A property that never had a monitor, as when its `with` selects no process, counts
    /// as inconclusive. Before the end, the verdict is undecided at best.
    pub fn verdict(&self) -> Verdict {
        let rest = match (self.has_stopped, self.unchecked.is_empty()) {
            (false, _) => Verdict::Undecided,
            (true, false) => Verdict::Inconclusive,
            (true, true) => Verdict::Satisfied,
        };
        graver(self.gravest, rest)
    }

    fn end(&mut self, is_whole: bool) {
        if std::mem::replace(&mut self.has_stopped, true) {
            return;
        }
        if is_whole {
            // A trace need not be in order across processes, so only its end shows that time has passed.
            self.analyser.advance(self.latest, self.latest);
        }
        self.analyser.stop(StopPoint { is_whole, unsettled: self.unsettled });
        self.collect();
    }

    #[inline(never)]
    fn collect(&mut self) {
        for finding in self.analyser.findings() {
            self.unchecked.remove(finding.outcome.property());
            if !finding.is_block && !finding.is_instance {
                self.gravest = graver(self.gravest, finding.outcome.verdict());
            }
            self.findings.push(finding);
        }
    }
}

fn graver(one: Verdict, other: Verdict) -> Verdict {
    let mut gravest_first =
        [Verdict::Violated, Verdict::Inconclusive, Verdict::Undecided].into_iter();
    gravest_first.find(|verdict| [one, other].contains(verdict)).unwrap_or(Verdict::Satisfied)
}
