use super::*;
use crate::plan::Strategy;
use crate::testing::{layout, words};

const MILLISECOND: u64 = 1_000_000;

/// A recorder for a single fact defined by `pattern`, with rounds of 100 ms.
fn recorder(pattern: &str, skew: u64) -> Recorder {
    let text = format!("fact f on h = {pattern}  system s round 100ms check always f");
    let options = RecorderOptions { skew: skew * MILLISECOND, ..RecorderOptions::default() };
    Recorder::new(
        &Spec::parse(&text).unwrap(),
        &layout(&text, Strategy::Orchestration).plan,
        "h",
        options,
    )
    .unwrap()
}

fn event(kind: &str, time: u64) -> Event {
    Event::new(kind).at(time * MILLISECOND).with("pid", 1)
}

/// The rounds that are closed after `events`, each with its time in milliseconds.
fn rounds(mut recorder: Recorder, events: &[(&str, u64)]) -> String {
    for &(kind, time) in events {
        recorder.take(Entry::Event(&event(kind, time)));
    }
    words(&recorder.finish().0)
}

#[test]
fn a_round_has_its_start_but_not_its_end_and_a_later_event_closes_it() {
    assert_eq!(
        rounds(recorder("send", 0), &[("send", 100), ("send", 399), ("recv", 400)]),
        "0 1 0 1"
    );
    assert_eq!(rounds(recorder("send", 0), &[("send", 100), ("send", 399)]), "0 1 0");
}

#[test]
fn an_event_within_the_skew_of_an_edge_could_be_in_either_round() {
    assert_eq!(rounds(recorder("send", 5), &[("send", 103), ("recv", 350)]), "? ? 0");
    assert_eq!(rounds(recorder("send", 5), &[("send", 50), ("send", 97), ("recv", 350)]), "1 ? 0");
    assert_eq!(rounds(recorder("send", 5), &[("send", 105), ("recv", 304)]), "0 1");
}

#[test]
fn a_fact_that_lasts_is_true_in_every_round_that_it_touches() {
    let lasting = |skew| recorder("from send until recv", skew);
    assert_eq!(rounds(lasting(0), &[("send", 150), ("recv", 350), ("exit", 500)]), "0 1 1 1 0");
    assert_eq!(
        rounds(lasting(0), &[("send", 110), ("recv", 120), ("send", 130), ("exit", 300)]),
        "0 1 1"
    );
    assert_eq!(rounds(lasting(5), &[("send", 150), ("recv", 302), ("exit", 550)]), "0 1 1 ? 0");
    assert_eq!(rounds(lasting(5), &[("send", 198), ("exit", 450)]), "0 ? 1 1");
}

#[test]
fn lost_events_make_unknown_what_was_not_seen() {
    for (pattern, expected) in [
        ("send", "0 ? ? 1 0"),
        ("from send until recv", "0 ? ? 1 1"),
        ("from recv until exit", "0 ? ? ? ?"),
    ] {
        let mut recorder = recorder(pattern, 0);
        recorder.take(Entry::Event(&event("close", 50)));
        let mut gap = Gap::new(Missing::Events);
        (gap.time, gap.pid) = (150 * MILLISECOND, Some(1));
        recorder.take(Entry::Gap(&gap));
        assert_eq!(rounds(recorder, &[("send", 350), ("close", 500)]), expected, "{pattern}");
    }
}

#[test]
fn a_gap_without_a_time_begins_with_the_last_event_of_its_process() {
    let mut recorder = recorder("send", 0);
    recorder.take(Entry::Event(&event("close", 450).with("pid", 2)));
    recorder.take(Entry::Event(&event("close", 150)));
    let mut gap = Gap::new(Missing::Events);
    gap.pid = Some(1);
    recorder.take(Entry::Gap(&gap));
    assert_eq!(rounds(recorder, &[("close", 250)]), "0 ? ? 0");
}

#[test]
fn in_the_round_in_which_watching_ends_a_fact_is_true_or_unknown() {
    for (pattern, expected) in [("send", "0 1"), ("recv", "0 ?"), ("from send until recv", "0 1")] {
        let mut recorder = recorder(pattern, 0);
        recorder.take(Entry::Event(&event("send", 150)));
        recorder.take(Entry::End { time: 160 * MILLISECOND, unsettled: None });
        assert_eq!(rounds(recorder, &[]), expected);
    }
}

#[test]
fn a_heartbeat_closes_rounds_and_the_first_is_unknown_unless_seen() {
    let mut recorder = recorder("send", 0);
    recorder.begin(150 * MILLISECOND, 0, true);
    assert_eq!(words(&recorder.close(310 * MILLISECOND, 0)), "? 0");
    assert_eq!(words(&recorder.close(390 * MILLISECOND, 0)), "");
}

#[test]
fn the_rounds_that_a_clock_jumps_over_are_unknown() {
    let mut recorder = recorder("send", 0);
    assert_eq!(words(&recorder.close(150 * MILLISECOND, 0)), "0");
    let jump = 200 * MILLISECOND.cast_signed();
    assert_eq!(words(&recorder.close(160 * MILLISECOND, jump)), "? ?");
    assert_eq!(words(&recorder.close(350 * MILLISECOND, jump)), "? 0");
}
