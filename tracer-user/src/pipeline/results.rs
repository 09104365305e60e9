//! Where the results of a live session or of a replayed trace go.

use anyhow::Result;
use monitor::Spec;
use monitor::analysis::Finding;
use monitor::internal::{EvidenceByProperty, FirstDoubt};
use monitor::trace::Entry;

use super::Totals;
use crate::probes::kernel::Probes;

/// Takes the entries of a trace, and what the analysers conclude from them.
pub(crate) trait Sink {
    /// Takes the next entry. In a live session the entries are in order of time, and the session's
    /// plan says which of them are given: a listing and a member of a fleet get every event, and any other sink
    /// at most the starts, execs and exits.
    fn entry(&mut self, entry: Entry<'_>);

    fn finding(&mut self, finding: &Finding);
    /// Takes a finding again, with what has become of the request whose answer was late.
    fn late_answer(&mut self, _: &Finding) {}

    /// Takes a monitor's first doubt. Doubts come only if the analyser's settings ask for them.
    fn doubt(&mut self, _: &FirstDoubt) {}

    /// Takes what the verdicts of an analyser rest on, when that analyser stops.
    fn bases(&mut self, _: EvidenceByProperty) {}

    /// Writes out what is buffered, since the next entry may be long in coming.
    fn flush(&mut self) {}

    /// Whether checking can end, as after a violation under `--fail-fast`.
    fn has_seen_enough(&self) -> bool {
        false
    }
}

/// What a live session needs of its sink, beyond what a replay does.
pub(crate) trait LiveSink: Sink {
    /// Stops the process that `finding` is about, if the user has asked for that. The finding follows.
    fn stop_process(&mut self, finding: &Finding, probes: &Probes);

    /// Takes the session's counts, several times a second.
    fn show_stats(&mut self, stats: &LiveStats);

    /// Called just before the monitors stop. Later findings belong in the summary.
    fn end(&mut self);

    /// Every entry before `time` has been given. This comes as often as the session's plan asks.
    fn heartbeat(&mut self, time: u64, totals: Totals);

    /// Answers SIGHUP with the specification that is to take over, if there is one.
    ///
    /// `prepare` readies the probes for that specification, and may refuse it.
    fn reload_spec(&mut self, prepare: &dyn Fn(&Spec) -> Result<()>) -> Option<Spec>;

    /// Whether the traced command is to be ended: because the sink has seen enough, or the time is up.
    fn ends_command(&self, is_out_of_time: bool) -> bool;
}

/// The current counts of a live session.
#[derive(Clone, Copy, Default)]
pub(crate) struct LiveStats {
    pub(crate) totals: Totals,
    /// How many processes are followed now, and how many could not be.
    pub(crate) processes: u64,
    pub(crate) unfollowed: u64,
    /// How many bytes the monitors hold.
    pub(crate) memory: usize,
}
