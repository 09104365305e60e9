//! Takes every kind of event through every blind spot and every kind of loss, from a record to a
//! verdict.
//!
//! Each test lists the kinds that are *not* to be in doubt, so a new kind fails it unless it is doubted.

use std::sync::Arc;

use bytemuck::Zeroable;
use monitor::analysis::TraceChecker;
use monitor::trace::{Entry, Header as TraceHeader};
use monitor::{Event, Kind, Missing, Options, Spec, Verdict};
use tracer_ebpf::record::{Exec, Header, kind, missed};

use super::Dropped;
use crate::probes::kernel::{ArgumentTable, Skips};
use crate::probes::records::{DecodeContext, ProcessDecoder, Record};

const LIFECYCLE: [Kind; 4] = [Kind::Init, Kind::Fork, Kind::Exec, Kind::Exit];
/// These come from a look at the sockets, whatever the process does and whichever probe is skipped.
const SURVEYED: [Kind; 2] = [Kind::Backlog, Kind::Hangup];
const FUNCTION: &str = r#"function f() in "libc.so.6""#;

/// A launched process, and a monitor that any unseen event of one kind could violate.
struct Watch {
    decoder: ProcessDecoder,
    context: DecodeContext,
    checker: TraceChecker,
}

impl Watch {
    fn new(kind: Kind) -> Self {
        let text = format!("{FUNCTION} never {}(tid == 99)", kind.name());
        let mut checker = TraceChecker::new(&Spec::parse(&text).unwrap(), Options::default());
        let calls = Arc::new(ArgumentTable::of_kinds().unwrap());
        let mut context = DecodeContext::new(Arc::default(), &[], calls);
        let launch =
            [bytemuck::bytes_of(&header(kind::LAUNCH)), bytemuck::bytes_of(&Exec::zeroed())]
                .concat();
        let mut decoder =
            ProcessDecoder::discover(&Record::parse(&launch).unwrap(), &context, || None).unwrap();
        decoder.begin(&mut context, &mut |entry| checker.take(entry));
        Self { decoder, context, checker }
    }

    /// Takes a record that says that the process has lost `lost` events, and has these bits of
    /// [`missed`].
    fn notice(&mut self, lost: u32, missed: u64) {
        let notice = Header { lost, missed, ..header(kind::NOTICE) };
        let record = Record::parse(bytemuck::bytes_of(&notice)).unwrap();
        self.decoder
            .decode(&record, &mut self.context, || 0, &mut |entry| self.checker.take(entry));
    }
}

fn header(kind: u32) -> Header {
    Header { kind, time: 1, pid: 1, tid: 1, ..Header::zeroed() }
}

/// The kinds of which `never` is inconclusive after `damage`, in the order of the table.
fn doubted(damage: impl Fn(&mut Watch)) -> Vec<Kind> {
    let is_doubted = |&kind: &Kind| {
        let mut watch = Watch::new(kind);
        damage(&mut watch);
        watch.checker.finish();
        watch.checker.verdict() == Verdict::Inconclusive
    };
    Kind::ALL.iter().copied().filter(is_doubted).collect()
}

fn all_but(spared: &[&[Kind]]) -> Vec<Kind> {
    Kind::ALL.iter().copied().filter(|kind| !spared.concat().contains(kind)).collect()
}

#[test]
fn a_process_that_misses_nothing_casts_no_doubt() {
    assert_eq!(doubted(|watch| watch.notice(0, missed::CONCURRENT)), []);
}

#[test]
fn a_blind_spot_hides_every_kind_that_can_happen_in_it() {
    let no_system_calls =
        all_but(&[&LIFECYCLE, &SURVEYED, &[Kind::Signal, Kind::Call, Kind::Return]]);
    // An io_uring has no operation for these.
    let synchronous = [
        Kind::Chmod,
        Kind::Chown,
        Kind::Mmap,
        Kind::Setuid,
        Kind::Ptrace,
        Kind::Mount,
        Kind::Namespace,
    ];
    for (bit, expected) in [
        (
            missed::ASYNC_IO,
            no_system_calls.iter().copied().filter(|kind| !synchronous.contains(kind)).collect(),
        ),
        (missed::FOREIGN_ABI, no_system_calls),
        (missed::ECHO, all_but(&[&LIFECYCLE, &SURVEYED, &[Kind::Signal]])),
        (missed::UNDECODED, vec![Kind::Send, Kind::Recv]),
        (missed::CHILD, vec![Kind::Fork]),
        (missed::FORBIDDEN, all_but(&[])),
    ] {
        assert_eq!(doubted(|watch| watch.notice(0, bit)), expected, "{bit:#x}");
    }
}

#[test]
fn a_record_that_finds_the_ring_full_casts_doubt_on_the_kinds_of_its_bit_alone() {
    // A process whose `init` was lost has no decoder that could say so.
    for &lost in &Kind::ALL[1..] {
        let bit = missed::record(lost as u32);
        let sharers = Kind::ALL.iter().copied().filter(|&kind| missed::record(kind as u32) == bit);
        assert_eq!(doubted(|watch| watch.notice(1, bit)), sharers.collect::<Vec<_>>());
    }
}

#[test]
fn a_probe_without_working_memory_casts_doubt_on_every_call() {
    assert_eq!(doubted(|watch| watch.notice(1, missed::CALLS)), all_but(&[&LIFECYCLE]));
}

#[test]
fn the_skip_of_some_program_casts_doubt_on_each_kind() {
    let mut reached = Vec::new();
    // A skipped exit hides everything, so it would prove nothing of the other programs.
    let each = Skips::of_each_program().map(|skips| skips.records_since(Skips::default()));
    for records in each.filter(|records| records & missed::record(kind::EXIT) == 0) {
        reached.extend(doubted(|Watch { decoder, context, checker }| {
            decoder.skip(records, context, &mut |entry| checker.take(entry))
        }));
    }
    // The kernel skips no probe on a function.
    let expected = all_but(&[&SURVEYED, &[Kind::Init, Kind::Exit, Kind::Call, Kind::Return]]);
    assert_eq!(
        Kind::ALL.iter().copied().filter(|kind| reached.contains(kind)).collect::<Vec<_>>(),
        expected
    );
}

#[test]
fn a_process_that_vanishes_casts_doubt_on_every_kind() {
    let end_without_exit = |Watch { decoder, context, checker }: &mut Watch| {
        decoder.end_without_exit(context, &mut |entry| checker.take(entry))
    };
    assert_eq!(doubted(end_without_exit), all_but(&[&[Kind::Init]]));
}

#[test]
fn an_event_that_is_left_out_of_a_backlog_casts_doubt_on_its_kind() {
    for &kind in Kind::ALL {
        let expected = if LIFECYCLE.contains(&kind) { all_but(&[]) } else { vec![kind] };
        let found = doubted(|watch| {
            let mut dropped = Dropped::new(Missing::Backlog);
            dropped.add(Entry::Event(&Event::new(kind.name()).at(2)));
            dropped.gaps().iter().for_each(|gap| watch.checker.take(Entry::Gap(gap)));
        });
        assert_eq!(found, expected);
    }
}

#[test]
fn a_recording_that_lacks_a_kind_is_inconclusive_about_it_alone() {
    for &absent in Kind::ALL {
        let mut header = TraceHeader::new(all_but(&[&[absent]]), 0);
        header.functions = vec![FUNCTION.to_owned()];
        header.returns = vec!["f".to_owned()];
        assert_eq!(doubted(|watch| watch.checker.take(Entry::Header(&header))), [absent]);
    }
}
