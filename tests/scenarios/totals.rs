//! Real servers and clients: the bytes on each socket, by Onlooker and by `strace -ff` in one run.

use std::collections::BTreeMap;

use tests::{
    Background, Finished, Nginx, Redis, Sandbox, free_address, onlooker, plain, root, trace,
};

const SENDS: &str = "write,writev,sendto,sendmsg,sendfile";
const RECEIVES: &str = "read,readv,recvfrom,recvmsg";
const LARGE: u64 = 2_000_000;

/// By socket and kind of event.
type Totals = BTreeMap<(u64, &'static str), u64>;

/// A line such as `write(3<socket:[41]>, ""..., 2) = 2`.
fn from_strace(line: &str) -> Option<((u64, &'static str), u64)> {
    let ((call, arguments), (_, result)) = (line.split_once('(')?, line.rsplit_once("= ")?);
    let socket =
        arguments.split(',').next()?.split_once("<socket:[")?.1.strip_suffix("]>")?.parse().ok()?;
    let kind = if SENDS.split(',').any(|send| send == call) { "send" } else { "recv" };
    Some((
        (socket, kind),
        result.parse().ok().filter(|&len| len > 0 && !line.contains("MSG_PEEK"))?,
    ))
}

/// A command under strace, under Onlooker.
struct Watched {
    logs: Sandbox,
    running: Background,
}

impl Watched {
    fn start(command: &[impl AsRef<std::ffi::OsStr>]) -> Self {
        let logs = Sandbox::default();
        let mut both = onlooker(&[
            "trace",
            "--format=json",
            "-o-",
            "--capture=0",
            "strace",
            "-ff",
            "-qq",
            "-y",
            "-s0",
            "--seccomp-bpf",
        ]);
        both.args(["-e", &format!("trace={SENDS},{RECEIVES}"), "-o", &logs.path("log")])
            .args(command);
        Self { running: Background::start(&mut both), logs }
    }

    /// Waits for its end, and gives the trace if every total agrees and together they reach `least`.
    #[track_caller]
    fn assert_agreement(self, least: u64) -> Finished {
        let traced = self.running.finish();
        let summary = traced.assert_code(0).summary();
        assert_eq!([&summary["lost"], &summary["command"]["code"]], [0, 0], "{}", traced.stderr);
        let (mut expected, mut found) = (Totals::new(), Totals::new());
        for log in std::fs::read_dir(self.logs.path("")).unwrap() {
            for (key, len) in std::fs::read_to_string(log.unwrap().path())
                .unwrap()
                .lines()
                .filter_map(from_strace)
            {
                *expected.entry(key).or_default() += len;
            }
        }
        let strace = traced.events("init")[0]["pid"].clone();
        for kind in ["send", "recv"] {
            let events = traced.events(kind);
            for event in events.iter().filter(|event| event["pid"] != strace && event["len"] != 0) {
                // A netlink socket has no `via` of its own, so it is known by its inode.
                let key = (event["conn"].as_u64().unwrap(), kind);
                if expected.contains_key(&key)
                    || ["tcp", "udp", "unix"].iter().any(|via| event["via"] == *via)
                {
                    *found.entry(key).or_default() += event["len"].as_u64().unwrap();
                }
            }
        }
        assert_eq!(found, expected);
        assert!(found.values().sum::<u64>() >= least, "{found:?}");
        traced
    }
}

fn nginx_with_a_large_file() -> Nginx {
    let nginx = Nginx::default();
    nginx.sandbox.write("large", "0123456789".repeat(usize::try_from(LARGE).unwrap() / 10));
    nginx
}

/// Runs a client, in which `HOST`, `PORT`, `SECURE` and `FILE` stand for those of an nginx.
#[track_caller]
fn assert_client_agrees(command: &str) -> Finished {
    let nginx = nginx_with_a_large_file();
    let _server = Background::start(plain(&nginx.command[0]).args(&nginx.command[1..]));
    nginx.ready();
    let fill = |word: &str| {
        let word =
            word.replace("HOST", "127.0.0.1").replace("PORT", &nginx.plain.port().to_string());
        let word = word
            .replace("SECURE", &nginx.secure.to_string())
            .replace("FILE", &nginx.sandbox.path("large"));
        word.replace("SCRIPTS", root().join("tests/scripts").to_str().unwrap())
    };
    Watched::start(&command.split(' ').map(fill).collect::<Vec<_>>()).assert_agreement(LARGE)
}

#[test]
fn nginx_with_sendfile() {
    let nginx = nginx_with_a_large_file();
    let watched = Watched::start(&nginx.command);
    nginx.ready();
    for url in [format!("http://{}/large", nginx.plain), format!("https://{}/large", nginx.secure)]
    {
        Finished::of(plain("curl").args(["-ksS", &url, &url])).assert_code(0);
    }
    nginx.quit();
    let sends = watched.assert_agreement(4 * LARGE).events("send");
    let spliced = sends.iter().filter(|send| send["spliced"] == true && send["accepted"] == true);
    assert_eq!(spliced.map(|send| send["len"].as_u64().unwrap()).sum::<u64>(), 2 * LARGE);
}

#[test]
fn redis() {
    let redis = Redis::default();
    let (watched, port) = (Watched::start(&redis.command), redis.address.port().to_string());
    redis.connect();
    let load = "-q -n 1000 -c 10 -P 8 -d 2000 -t set,get,lpush,lrange_100";
    Finished::of(plain("redis-benchmark").args(["-p", &port]).args(load.split(' '))).assert_code(0);
    Finished::of(plain("redis-cli").args(["-p", &port, "shutdown"])).assert_code(0);
    watched.assert_agreement(2 * LARGE);
}

#[test]
fn git_and_its_daemon() {
    let (sandbox, port) = (Sandbox::default(), free_address().port());
    let script = format!(
        "cd {} && git init -q a && head -c {LARGE} /dev/urandom >a/file && git -C a add . &&
         git -C a -c user.name=test -c user.email=test@example.com commit -qm first || exit
         $(git --exec-path)/git-daemon --listen=127.0.0.1 --port={port} --base-path=. --export-all & daemon=$!
         until git clone -q git://127.0.0.1:{port}/a b; do kill -0 $daemon || exit; done; kill $daemon",
        sandbox.path("")
    );
    Watched::start(&["sh", "-c", &script]).assert_agreement(2 * LARGE);
}

#[test]
fn curl_plain_and_with_tls() {
    assert_client_agrees(
        "curl -ksS -o /dev/null http://HOST:PORT/large -o /dev/null https://SECURE/large",
    );
}

#[test]
fn static_busybox() {
    assert_client_agrees("busybox wget -qO /dev/null http://HOST:PORT/large");
}

#[test]
fn python_asyncio() {
    assert_client_agrees("python3 SCRIPTS/fetch.py HOST PORT FILE");
}

#[test]
fn node() {
    let traced = assert_client_agrees("node SCRIPTS/fetch.js HOST PORT");
    assert!(traced.of_type("gap").is_empty());
}

#[test]
fn a_jvm() {
    assert_client_agrees("java SCRIPTS/Fetch.java HOST PORT FILE");
}

#[test]
fn fio_through_io_uring() {
    for options in ["--iodepth=16 --fixedbufs", "--iodepth=4 --nonvectored=0 --fsync=8"] {
        let sandbox = Sandbox::default();
        let (data, report) = (sandbox.write("data", vec![0; 2 << 20]), sandbox.path("report"));
        let line = format!(
            "fio --name=both --ioengine=io_uring --rw=randrw --size=2M --filename={data} --output-format=json --output={report} {options}"
        );
        let traced = trace(&["--capture=16"], &line.split(' ').collect::<Vec<_>>());
        assert_eq!(traced.of_type("gap").len(), 0, "{options}");
        let own: serde_json::Value = serde_json::from_str(&sandbox.read("report")).unwrap();
        for (kind, direction) in [("send", "write"), ("recv", "read")] {
            let moved = traced.events(kind).into_iter().filter(|event| event["path"] == data[..]);
            let total: u64 = moved.map(|event| event["len"].as_u64().unwrap()).sum();
            assert!(
                total > 0 && own["jobs"][0][direction]["io_bytes"] == total,
                "{options}: {kind} {total}"
            );
        }
    }
}
