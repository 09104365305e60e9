//! Systems over traces, without a server.

use tests::{Finished, Sandbox, onlooker, run};

use crate::fleet::STRATEGIES;

const FACTS: &str =
    r#"fact s on switch = exec(name == "press")  fact l on bulb = send(via == "tcp")"#;
const LAMP: &str = "system lamp round 1s check always (s -> next (l until not s))";

/// Each trace has a letter for each round: `x` for its fact, `.` for another event, and `?` for a gap.
fn simulate(system: &str, options: &[&str], [switch, bulb]: [&str; 2]) -> Finished {
    let sandbox = Sandbox::default();
    let trace = |host: &str, rounds: &str, fact: &str| {
        let line = |(round, letter): (u64, char)| {
            let what = match letter {
                'x' => fact,
                '?' => r#""type":"gap""#,
                _ => r#""event":"close""#,
            };
            format!("{{{what},\"time\":{}}}\n", round * 1_000_000_000)
        };
        format!(
            "{host}={}",
            sandbox.write(host, (0..).zip(rounds.chars()).map(line).collect::<String>())
        )
    };
    let traces = [
        trace("switch", switch, r#""event":"exec","name":"press""#),
        trace("bulb", bulb, r#""event":"send","via":"tcp""#),
    ];
    Finished::of(onlooker(&["simulate", "-e", FACTS, "-e", system]).args(options).args(traces))
}

#[test]
fn each_strategy_has_the_verdict_the_exit_code_and_the_costs() {
    for strategy in STRATEGIES {
        for (traces, code, verdict) in [
            (["xxx.", ".x.."], 1, "violated"),
            (["xxx..", ".xx.."], 0, "undecided"),
            // The round that would decide is left open on the bulb, and then on the switch.
            (["xxx.", ".x."], 0, "undecided"),
            (["xxx", ".x.."], 0, "undecided"),
            (["xxx..", ".x?.."], 3, "inconclusive"),
            (["xxx..", ".x?"], 3, "inconclusive"),
        ] {
            let report = simulate(LAMP, &["--format=json", "--strategy", strategy], traces);
            assert_eq!(report.assert_code(code).verdicts(), [verdict], "{strategy} {traces:?}");
            let cost = &report.summary()["costs"][0];
            assert!(cost["strategy"] == strategy && cost["messages"].as_u64() > Some(0), "{cost}");
            assert!(
                ["delay", "bytes", "imbalance"].iter().all(|key| cost[key].is_number()),
                "{cost}"
            );
        }
    }
}

#[test]
fn a_violation_is_explained_by_its_rounds() {
    let text = simulate(LAMP, &[], ["xxx.", ".x.."]).stdout;
    assert!(text.starts_with("violated: lamp (after 3 rounds, found by switch)"), "{text}");
    assert!(text.contains("\n  1.000s  s, l\n  2.000s  s, not l\n"), "{text}");
}

#[test]
fn a_hierarchy_of_the_user_is_placed_where_the_links_allow() {
    let hierarchy = |links| {
        format!(
            "block system lit on bulb check l  system lamp on switch round 1s check always (s -> next (@lit until not s))  {links}"
        )
    };
    let judge =
        |links, strategy| simulate(&hierarchy(links), &["--strategy", strategy], ["xx.", "x.."]);
    judge("link bulb -> relay  link relay -> switch", "choreography").assert_code(1);
    judge("link bulb -> switch", "orchestration").assert_code(1);
    judge("link bulb -> switch", "migration").assert_refusal(&["migration does not fit"]);
    judge("link switch -> bulb", "choreography").assert_refusal(&["no placement"]);
    judge("link blub -> switch", "choreography").assert_refusal(&["bulb, switch, blub"]);
    let unpinned = format!("{LAMP}  link switch -> bulb");
    simulate(&unpinned, &["--strategy=choreography"], ["xx.", "x.."]).assert_code(1);
}

#[test]
fn lint_warns_where_splitting_can_lose_a_verdict() {
    let codes = |system| {
        let report =
            Finished::of(&mut onlooker(&["lint", "--format=json", "-e", FACTS, "-e", system]));
        report
            .of_type("warning")
            .iter()
            .map(|warning| warning["code"].to_string())
            .collect::<String>()
    };
    assert_eq!(codes(LAMP), "");
    assert!(codes("block system up on bulb check always eventually l  block system down on bulb check eventually always not l
        system x round 1s check s -> (@up and @down)").contains("lossy_split"));
    assert!(codes("system x round 1s check always eventually (s and l)").contains("unmonitorable"));
}

#[test]
fn recordings_are_aligned_by_the_wall_clock() {
    let sandbox = Sandbox::default();
    let record = |host: &str| {
        let options = ["--record", &sandbox.path(host)];
        Finished::of(&mut run(&options, &["sh", "-c", "sleep 0.1; uname >/dev/null; sleep 0.1"]))
            .assert_code(0);
        format!("{host}={}", sandbox.path(host))
    };
    let spec =
        r#"fact named on a = exec(name == "uname")  system quiet round 20ms check never named"#;
    let report = Finished::of(&mut onlooker(&[
        "simulate",
        "--format=json",
        "--wall-clock",
        "-e",
        spec,
        &record("a"),
    ]));
    let time = std::time::Duration::from_nanos(
        report.assert_code(1).of_type("verdict")[0]["time"].as_u64().unwrap(),
    );
    assert!(std::time::UNIX_EPOCH.elapsed().unwrap().abs_diff(time) < tests::PATIENCE);
}

#[test]
fn recordings_that_have_no_round_in_common_are_no_pass() {
    let sandbox = Sandbox::default();
    let trace = |host: &str, second: u64| {
        let time = second * 1_000_000_000;
        let lines = format!(
            r#"{{"type":"header","epoch":0,"kinds":["exec","send"]}}|{{"event":"init","time":{time}}}|{{"type":"end","time":{time}}}"#
        );
        format!("{host}={}", sandbox.write(host, lines.replace('|', "\n")))
    };
    let judge = |second| {
        Finished::of(&mut onlooker(&[
            "simulate",
            "-e",
            FACTS,
            "-e",
            LAMP,
            &trace("switch", 1),
            &trace("bulb", second),
        ]))
    };
    judge(1).assert_code(0);
    assert!(judge(5).assert_code(3).stdout.contains("no round in common"));
}

/// The exit code for a host with these events, each at its millisecond, after `init` at 200.
fn recorded(formula: &str, is_attached: bool, events: &[(&str, u64)]) -> i32 {
    let line = |&(kind, time): &(&str, u64)| {
        format!("{{\"event\":\"{kind}\",\"time\":{time}000000,\"attached\":{is_attached}}}\n")
    };
    let lines: String =
        [&[("init", 200)], events, &[("close", 9_500)]].concat().iter().map(line).collect();
    let trace =
        format!("{{\"type\":\"header\",\"epoch\":0,\"kinds\":[\"send\",\"recv\"]}}\n{lines}");
    let spec =
        format!("fact asked on a = recv  fact told on a = send  system x round 1s check {formula}");
    Finished::with_input(
        &mut onlooker(&["simulate", "--skew=2ms", "-e", &spec, "a=-"]),
        trace.as_bytes(),
    )
    .code
    .unwrap()
}

#[test]
fn an_event_on_an_edge_is_in_one_round_or_the_other() {
    let answered = "always (asked -> eventually within 2s told)";
    assert_eq!(recorded(answered, true, &[("recv", 3_500), ("send", 4_001)]), 0);
    assert_eq!(recorded(answered, true, &[("recv", 3_500), ("send", 6_001)]), 3);
    assert_eq!(recorded(answered, true, &[("recv", 1_999), ("send", 2_500)]), 0);
    assert_eq!(recorded("never told", true, &[("send", 3_999)]), 1);
}

#[test]
fn a_request_in_the_first_round_that_gets_no_answer_is_no_pass() {
    let judge = |is_attached| {
        recorded("always (asked -> eventually within 2s told)", is_attached, &[("recv", 500)])
    };
    assert_eq!([judge(false), judge(true)], [1, 3]);
}

#[test]
fn a_fact_about_a_verdict_is_unknown_from_the_first_doubt_below_it() {
    let trace = r#"{"event":"send","time":500000000,"len":9,"data":"ab"}
        {"event":"recv","time":3500000000}"#;
    for (property, formula, verdict) in [
        ("ok", "never bad", "inconclusive"),
        ("ok", "eventually within 1s bad", "inconclusive"),
        ("other", "never bad", "undecided"),
    ] {
        let spec = format!(
            r#"block property ok check never send(data contains "x")  block property other check never fork
            fact bad on a = verdict(property == "{property}", verdict == "violated")  system x round 1s check {formula}"#
        );
        let report = Finished::with_input(
            &mut onlooker(&["simulate", "--format=json", "-e", &spec, "a=-"]),
            trace.as_bytes(),
        );
        assert_eq!(report.verdicts().last().unwrap(), verdict, "{formula}");
    }
}

#[test]
fn mistakes_are_named() {
    for (system, part) in [
        ("system x round 1s check always t", "unknown fact `t`"),
        ("system x check always s", "`round`"),
        ("system x round 1s check eventually within 1500ms s", "whole number of rounds"),
        ("system x round 1s check once s", "past operator"),
        ("system x round 1s check @x", "cycle"),
        ("fact s on bulb = exit  system x round 1s check s", "already a fact named `s`"),
        ("fact d on door = exit  system x round 1s check d", "add door=TRACE"),
        ("property p check never exit", "there is no system"),
    ] {
        simulate(system, &[], ["x.", "x."]).assert_refusal(&[part]);
    }
    simulate(LAMP, &["--wall-clock"], ["x.", "x."]).assert_refusal(&["wall clock"]);
    simulate(LAMP, &["--skew=1s"], ["x.", "x."]).assert_refusal(&["too short for a skew"]);
    simulate(LAMP, &["bulb"], ["x.", "x."]).assert_refusal(&["HOST=TRACE"]);
}
