//! Several Onlookers and `onlooker fleet`, through a real NATS server.

use std::process::Command;
use std::time::{Duration, SystemTime};

use nix::sys::signal::Signal;
use tests::{
    Background, Finished, Namespace, Nats, Record, Sandbox, binary, echo_server, echo_server_of,
    onlooker, plain, run, wait_for,
};

pub(crate) const STRATEGIES: [&str; 4] =
    ["orchestration", "migration", "round-robin", "choreography"];
const HOSTS: [&str; 3] = ["a", "b", "c"];
const ROUND: Duration = Duration::from_millis(100);
pub(crate) const CLEAN: &str = r#"property clean check never send(data starts "bad")"#;
const LEADERS: &str = r#"
    pattern lead = send(data starts "lead")
    pattern follow = send(data starts "follow")
    fact a on a = from lead until follow
    fact b on b = from lead until follow
    fact c on c = from lead until follow
    system not_all round 100ms check never (a and b and c)"#;

/// An Onlooker that is attached to an echo server.
pub(crate) struct Host {
    program: Background,
    pub(crate) onlooker: Background,
}

impl Host {
    pub(crate) fn new(program: Background, mut onlooker: Command, options: &[&str]) -> Self {
        let common = [
            "attach",
            "--pid",
            &program.pid().to_string(),
            "-e",
            CLEAN,
            "--keep-going",
            "--from-attach",
        ];
        let mut onlooker = Background::start(onlooker.args(common).args(options));
        onlooker.expect_stderr("attached to");
        Self { program, onlooker }
    }

    pub(crate) fn say(&mut self, line: &str) {
        self.program.say(line);
        self.program.expect(line);
    }
}

/// Three hosts, each with a wire to the hub that has the server.
struct Site {
    hub: Namespace,
    server: Nats,
    hosts: [Host; 3],
    strategy: &'static str,
}

impl Site {
    fn new(strategy: &'static str) -> Self {
        let hub = Namespace::default();
        let server = Nats::start_in(&hub);
        let mut hosts = [0, 1, 2].map(|index| {
            let (own, url) = hub.branch(index);
            let options = [
                "-e",
                LEADERS,
                "--nats",
                &url,
                "--host",
                HOSTS[index],
                "--strategy",
                strategy,
                "--publish-payloads",
            ];
            Host::new(echo_server_of(own.command("sh")), own.command(binary()), &options)
        });
        for host in &mut hosts {
            host.onlooker.expect_stderr("all hosts of `not_all` have joined");
        }
        Self { hub, server, hosts, strategy }
    }

    fn fleet(&self, options: &[&str]) -> Background {
        Background::start(
            self.hub
                .command(binary())
                .args(["fleet", "--nats=127.0.0.1", "--format=json"])
                .args(options),
        )
    }

    /// Each pair leads together, and at last all three. Gives the time within which that began.
    fn elect(&mut self) -> std::ops::Range<Duration> {
        for steps in [
            &[(0, "lead"), (1, "lead")][..],
            &[(1, "follow")],
            &[(2, "lead")],
            &[(0, "follow")],
            &[(1, "lead")],
        ] {
            for &(host, line) in steps {
                self.hosts[host].say(line);
            }
            pass(3 * ROUND);
        }
        let before = now();
        self.hosts[0].say("lead");
        let after = pass(3 * ROUND);
        self.hosts.iter_mut().for_each(|host| host.say("follow"));
        before.saturating_sub(ROUND)..after
    }

    #[track_caller]
    fn assert_caught(&self, report: &[Record], time: &std::ops::Range<Duration>) {
        let rulings: Vec<_> = report.iter().filter(|record| record["system"] == true).collect();
        let [ruling] = rulings[..] else { panic!("{}: {rulings:?}", self.strategy) };
        let is_in_time = time.contains(&Duration::from_nanos(ruling["time"].as_u64().unwrap()));
        assert!(
            ruling["verdict"] == "violated" && is_in_time,
            "{}: {ruling} in {time:?}",
            self.strategy
        );
    }
}

fn now() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap()
}

/// Rounds and outages are made of time itself.
fn pass(time: Duration) -> Duration {
    std::thread::sleep(time);
    now()
}

fn with_each_strategy(scenario: impl Fn(Site) + Sync) {
    std::thread::scope(|scope| {
        for strategy in STRATEGIES {
            let scenario = &scenario;
            scope.spawn(move || scenario(Site::new(strategy)));
        }
    });
}

/// The host and the payload of each failing instance.
fn instances(report: &[Record]) -> Vec<String> {
    let own = report.iter().filter(|record| record["type"] == "instance");
    own.map(|record| {
        format!(
            "{} {}",
            record["host"].as_str().unwrap(),
            record["event"]["data"].as_str().unwrap_or("?").trim()
        )
    })
    .collect()
}

pub(crate) fn fleet_once(url: &str, options: &[&str]) -> Finished {
    Finished::of(onlooker(&["fleet", "--once", "--format=json", "--nats", url]).args(options))
}

#[test]
fn three_hosts_catch_a_violation_between_them_with_each_strategy() {
    with_each_strategy(|mut site| {
        let mut fleet = site.fleet(&[]);
        let time = site.elect();
        site.hosts
            .iter_mut()
            .for_each(|host| _ = host.onlooker.expect_stderr("`not_all` is violated"));
        assert!(!fleet.expect(r#""system":true"#).contains(r#""by":null"#));
        site.assert_caught(&fleet.interrupt().assert_code(1).records(), &time);
    });
}

#[test]
fn a_restart_a_kill_and_an_outage_lose_no_verdict_and_repeat_none() {
    with_each_strategy(|mut site| {
        let seen = site.server.sandbox.path("seen");
        let mut fleet = site.fleet(&["--seen", &seen]);
        site.hosts[0].say("bad 1");
        fleet.expect(r#""type":"instance""#);

        site.server.kill();
        site.hosts[1].say("bad 2");
        site.hosts[1].onlooker.expect_stderr("cannot publish");
        fleet.expect_stderr("cannot read from NATS");
        site.server.restart();
        fleet.expect(r#""type":"instance""#);

        wait_for("the four to be noted", || {
            (site.server.sandbox.read("seen").lines().count() == 4).then_some(())
        });
        fleet.signal(Signal::SIGKILL);
        let mut report = fleet.finish().records();
        site.hosts[2].say("bad 3");
        let mut fleet = site.fleet(&["--seen", &seen]);
        fleet.expect(r#""type":"instance""#);

        site.hub.connect(2, false);
        let (end, time) = (now() + Duration::from_secs(10), site.elect());
        site.hosts[2].say("bad 4");
        pass(end.saturating_sub(now()));
        site.hub.connect(2, true);
        site.hosts
            .iter_mut()
            .for_each(|host| _ = host.onlooker.expect_stderr("`not_all` is violated"));
        fleet.expect(r#""system":true"#);
        for host in &mut site.hosts {
            host.onlooker.signal(Signal::SIGINT);
            fleet.expect_stderr("has left");
        }
        report.extend(fleet.interrupt().assert_code(1).records());

        let whole = site.fleet(&["--once"]).finish();
        for report in [report, whole.records()] {
            site.assert_caught(&report, &time);
            assert_eq!(instances(&report), ["a bad 1", "b bad 2", "c bad 3", "c bad 4"]);
            assert_eq!(
                report.iter().filter(|record| record["type"] != "summary").count(),
                8,
                "{report:?}"
            );
        }
    });
}

#[test]
fn a_message_that_is_stored_twice_counts_once() {
    for strategy in STRATEGIES {
        let server = Nats::start("");
        let (mut tap, url) = (server.tap(), server.url());
        let host = |name| {
            Host::new(
                echo_server("sh"),
                plain(binary()),
                &["-e", LEADERS, "--nats", &url, "--host", name, "--strategy", strategy],
            )
        };
        let mut hosts = HOSTS.map(host);
        for host in &mut hosts {
            host.onlooker.expect_stderr("have joined");
            host.say("bad");
            pass(ROUND);
            tap.messages().iter().for_each(|(subject, text)| tap.publish(subject, text));
            host.say("lead");
        }
        for mut host in hosts {
            host.onlooker.expect_stderr("`not_all` is violated");
            host.onlooker.interrupt().assert_code(1);
        }
        let once = fleet_once(&url, &[]);
        assert_eq!(
            (instances(&once.records()).len(), once.verdicts()),
            (3, vec!["violated".to_owned(); 4])
        );
        tap.messages().iter().for_each(|(subject, text)| tap.publish(subject, text));
        assert_eq!(fleet_once(&url, &[]).assert_code(1).stdout, once.stdout);
    }
}

#[test]
fn a_buffer_that_overflows_is_reported_on_the_host_and_to_the_fleet() {
    let mut server = Nats::start("");
    let options = ["--nats", &server.url(), "--host=a", "--buffer=8K"];
    let mut host = Host::new(echo_server("sh"), plain(binary()), &options);
    server.kill();
    host.onlooker.expect_stderr("cannot publish");
    (0..100).for_each(|_| host.say("bad"));
    host.onlooker.expect_stderr("the buffer for the fleet is full");
    server.restart();
    host.onlooker.interrupt().assert_code(1);
    let report = fleet_once(&server.url(), &[]);
    let ([loss], arrived) = (&report.of_type("loss")[..], instances(&report.records()).len())
    else {
        panic!("{report:?}")
    };
    assert_eq!(loss["detail"], format!("{} of its verdicts never arrived", 100 - arrived));
    assert!(loss["missing"] == "overflow" && (1..20).contains(&arrived));
}

#[test]
fn a_host_that_is_killed_or_never_joins_is_no_pass() {
    let server = Nats::start("");
    assert!(fleet_once(&server.url(), &[]).assert_code(3).stdout.contains("fleet"));
    let mut fleet =
        Background::start(&mut onlooker(&["fleet", "--format=json", "--nats", &server.url()]));
    let host = |name| {
        Host::new(
            echo_server("sh"),
            plain(binary()),
            &["-e", LEADERS, "--nats", &server.url(), "--host", name],
        )
    };
    let _others = ["a", "b"].map(host);
    fleet.expect_stderr("b has joined");
    let absent = Finished::of(&mut onlooker(&["fleet", "--once", "--nats", &server.url()]));
    assert!(absent.assert_code(3).stdout.contains("c never joined"), "{absent:?}");

    let last = host("c");
    fleet.expect_stderr("all hosts");
    fleet_once(&server.url(), &[]).assert_code(0);
    drop(last.onlooker);
    fleet_once(&server.url(), &[]).assert_code(3);
    fleet.expect_stderr("c has fallen silent");
    let report = fleet.interrupt();
    assert_eq!(report.assert_code(3).of_type("verdict")[0]["missing"], "silent_host");
}

#[test]
fn a_fact_counts_in_the_round_in_which_its_host_leaves() {
    let server = Nats::start("");
    let spec = "fact crash on a = exit(code != 0)  system sound round 1h check never crash";
    for (program, code) in [("true", 0), ("false", 1)] {
        let options =
            ["-e", spec, "--nats", &server.url(), "--host=a", "--skew=0s", "--fleet", program];
        Finished::of(&mut run(&options, &[program])).assert_code(0);
        fleet_once(&server.url(), &["--fleet", program]).assert_code(code);
    }
}

#[test]
fn a_hierarchy_of_the_user_runs_where_it_is_placed() {
    let server = Nats::start("");
    let spec = |link| {
        format!(
            r#"fact s on a = from send(data starts "on") until send(data starts "off")
               fact l on b = from send(data starts "on") until send(data starts "off")
               block system lit on b check l
               system lamp on a round 100ms check always (s -> @lit)  link {link}"#
        )
    };
    let (url, fitting, backward) = (server.url(), spec("b -> a"), spec("a -> b"));
    let options =
        |spec, host| ["-e", spec, "--nats", &url, "--host", host, "--strategy=choreography"];
    Finished::of(&mut run(&options(&backward, "a"), &["true"])).assert_refusal(&["no placement"]);

    let [mut switch, mut bulb] = ["a", "b"]
        .map(|host| Host::new(echo_server("sh"), plain(binary()), &options(&fitting, host)));
    switch.onlooker.expect_stderr("have joined");
    bulb.say("on");
    switch.say("on");
    let before = pass(3 * ROUND);
    bulb.say("off");
    switch.onlooker.expect_stderr("`lamp` is violated");
    let ruling = wait_for("the ruling", || fleet_once(&url, &[]).of_type("verdict").pop());
    assert!(ruling["verdict"] == "violated" && ruling["by"] == "a", "{ruling}");
    assert!(Duration::from_nanos(ruling["time"].as_u64().unwrap()) > before, "{ruling}");
}

#[test]
fn a_doubt_of_a_host_that_goes_on_is_no_pass() {
    let server = Nats::start("");
    let options = [
        "-e",
        r#"never send(data contains "x")"#,
        "--capture=4",
        "--nats",
        &server.url(),
        "--host=a",
    ];
    let mut host = Host::new(echo_server("sh"), plain(binary()), &options);
    host.say("too long");
    let loss = wait_for("the doubt", || fleet_once(&server.url(), &[]).of_type("loss").pop());
    assert_eq!(loss["detail"], "inline may have failed unseen");
}

#[test]
fn payloads_stay_on_the_host_unless_they_are_asked_for() {
    let server = Nats::start("");
    let (mut tap, url) = (server.tap(), server.url());
    let spec = r#"property bound check [send($d = data)] never send(data == $d)
        property keyed per key data[:6] on send check never send(data starts "sec")"#;
    for (options, is_published) in [(&[][..], false), (&["--publish-payloads"], true)] {
        let options = [&["-e", spec, "--nats", &url, "--host=a"], options].concat();
        let own = Finished::of(&mut run(
            &options,
            &["sh", "-c", "exec >/dev/null; echo secret; echo secret"],
        ));
        assert!(own.assert_code(1).stdout.contains("secret"));
        let all = format!("{:?}", tap.messages());
        assert!(all.contains("violated") && all.contains("sec") == is_published, "{all}");
    }
}

#[test]
fn a_fact_can_be_about_a_verdict() {
    let server = Nats::start("");
    let spec = r#"fact dirty on a = verdict(property == "clean", verdict == "violated")
        system spotless round 100ms check never dirty"#;
    let mut host = Host::new(
        echo_server("sh"),
        plain(binary()),
        &["-e", spec, "--nats", &server.url(), "--host=a", "--skew=0s"],
    );
    host.say("bad");
    host.onlooker.expect_stderr("`spotless` is violated");
    for (format, part) in [
        ("text", "violated: spotless"),
        ("junit", r#"failures="2""#),
        ("html", "<code>spotless</code>"),
    ] {
        let report = Finished::of(&mut onlooker(&[
            "fleet",
            "--once",
            "--format",
            format,
            "--nats",
            &server.url(),
        ]));
        assert!(report.assert_code(1).stdout.contains(part), "{}", report.stdout);
    }
}

#[test]
fn credentials_and_tls_are_those_of_nats() {
    let files = Sandbox::default();
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=own -keyout key -out certificate \
                   -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:false";
    Finished::of(plain("openssl").args(request.split_whitespace()).current_dir(files.path("")))
        .assert_code(0);
    let (certificate, key, password) =
        (files.path("certificate"), files.path("key"), files.write("password", "p@ss\n"));
    let server = Nats::start(&format!(
        r#"tls {{ cert_file: "{certificate}", key_file: "{key}", ca_file: "{certificate}", verify: true }}
           authorization {{ user: me, password: "p@ss" }}"#
    ));
    let (url, tls) = (
        |user| format!("tls://{user}@{}", server.address),
        ["--nats-ca", &certificate, "--nats-cert", &certificate, "--nats-key", &key],
    );
    let options = ["-e", "never exit", "--host=a", "--nats-creds", &password, "--nats", &url("me")];
    Finished::of(&mut run(&[&options, &tls[..]].concat(), &["true"])).assert_code(1);
    assert_eq!(fleet_once(&url("me:p%40ss"), &tls).assert_code(1).verdicts(), ["violated"]);

    Finished::of(&mut run(&[&options[..], &["--record", &password]].concat(), &["true"]))
        .assert_refusal(&["password"]);
    assert_eq!(files.read("password"), "p@ss\n");
    let wrong = fleet_once(&url("me:hunter2"), &tls);
    wrong.assert_refusal(&["authorization", "--nats-creds"]);
    assert!(!wrong.stderr.contains("hunter2"));
    fleet_once(&url("me:p%40ss"), &[]).assert_refusal(&["certificate"]);
    fleet_once(&url("me:p%40ss"), &tls[..2]).assert_refusal(&["cannot connect"]);
}

#[test]
fn without_a_server_nothing_is_started() {
    let (mut server, sandbox) = (Nats::start(""), Sandbox::default());
    server.kill();
    let options = ["-e", CLEAN, "--host=a", "--nats", &server.url()];
    Finished::of(&mut run(&options, &["touch", &sandbox.path("ran")]))
        .assert_refusal(&["cannot connect to NATS at 127.0.0.1"]);
    assert!(!std::path::Path::new(&sandbox.path("ran")).exists());
    Finished::of(&mut run(&["-e", LEADERS], &["true"])).assert_refusal(&["--nats"]);
    Finished::of(&mut run(&["-e", LEADERS, "--host=d", "--nats", &server.url()], &["true"]))
        .assert_refusal(&["no system has a fact on `d`", "a, b, c"]);
}
