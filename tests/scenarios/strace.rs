//! Real programs, traced by Onlooker and by `strace -ff` in one run.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use tests::{Record, Sandbox, root, trace};

const SENDS: &str = "write,writev,sendto,sendmsg,pwrite64,pwritev,pwritev2";
const RECEIVES: &str = "read,readv,recvfrom,recvmsg,pread64,preadv,preadv2";

#[derive(Debug, PartialEq)]
struct Transfer {
    sends: bool,
    fd: u64,
    len: usize,
    data: Vec<u8>,
}

/// A line such as `write(1, "\x68\x69", 2) = 2`.
fn from_strace(line: &str) -> Option<Transfer> {
    let ((call, arguments), (_, result)) = (line.split_once('(')?, line.rsplit_once("= ")?);
    let len = result.parse().ok().filter(|&len| len > 0 && !line.contains("MSG_PEEK"))?;
    let buffers: Vec<_> = if arguments.contains("iov_base=") {
        arguments.split("iov_base=\"").skip(1).collect()
    } else {
        arguments.split('"').skip(1).take(1).collect()
    };
    let digits =
        buffers.iter().flat_map(|buffer| buffer.split('"').next().unwrap().split("\\x").skip(1));
    let data = digits.map(|digits| u8::from_str_radix(digits, 16).unwrap()).take(len).collect();
    Some(Transfer {
        sends: SENDS.split(',').any(|send| send == call),
        fd: arguments.split(',').next()?.parse().ok()?,
        len,
        data,
    })
}

fn from_onlooker(event: &Record) -> Transfer {
    let data = match event["data"].as_str() {
        Some(text) => text.into(),
        None => STANDARD.decode(event["data_base64"].as_str().unwrap()).unwrap(),
    };
    let len = event["len"].as_u64().unwrap().try_into().unwrap();
    Transfer { sends: event["event"] == "send", fd: event["fd"].as_u64().unwrap(), len, data }
}

fn assert_agreement(sandbox: &Sandbox, command: &[&str]) {
    std::fs::create_dir(sandbox.path("logs")).unwrap();
    let calls = format!("trace={SENDS},{RECEIVES}");
    let strace = [
        "strace",
        "-ff",
        "-qq",
        "-xx",
        "-s",
        "1048576",
        "-e",
        &calls,
        "-e",
        "signal=none",
        "-o",
        &sandbox.path("logs/log"),
    ];
    let traced =
        trace(&["--capture", "1M", "--ring-size", "64M"], &[&strace[..], command].concat());
    assert_eq!(
        (traced.summary()["lost"].as_u64(), traced.summary()["command"]["code"].as_u64()),
        (Some(0), Some(0)),
        "{}",
        traced.stderr
    );

    let mut seen: BTreeMap<String, Vec<Transfer>> = BTreeMap::new();
    // The calls that move bytes without a buffer are not in strace's list.
    for event in traced
        .records()
        .iter()
        .filter(|event| event["len"].as_u64() > Some(0) && event["spliced"] != true)
    {
        seen.entry(event["tid"].to_string()).or_default().push(from_onlooker(event));
    }
    seen.remove(&traced.events("init")[0]["pid"].to_string());
    let mut compared = 0;
    for log in std::fs::read_dir(sandbox.path("logs")).unwrap().map(|entry| entry.unwrap().path()) {
        let expected: Vec<_> =
            std::fs::read_to_string(&log).unwrap().lines().filter_map(from_strace).collect();
        let found = seen.remove(log.extension().unwrap().to_str().unwrap()).unwrap_or_default();
        assert_eq!(found.len(), expected.len(), "{}", log.display());
        assert_eq!(found.iter().zip(&expected).find(|(found, expected)| found != expected), None);
        compared += expected.len();
    }
    assert!(seen.is_empty(), "strace has no log of {:?}", seen.keys());
    assert!(compared > 20, "only {compared} calls were compared");
}

#[test]
fn curl() {
    let (sandbox, listener) = (Sandbox::default(), TcpListener::bind("127.0.0.1:0").unwrap());
    let url = format!("http://{}/", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        BufReader::new(&stream).lines().find(|line| line.as_ref().unwrap().is_empty());
        write!(
            stream,
            "HTTP/1.1 200 OK\r\nContent-Length: 300000\r\n\r\n{}",
            "abc".repeat(100_000)
        )
        .unwrap();
    });
    assert_agreement(&sandbox, &["curl", "-sS", "-o", &sandbox.path("page"), &url]);
}

#[test]
fn git() {
    let sandbox = Sandbox::default();
    let script = format!(
        "cd {} && git init -q a && cp -r {}/tests/programs a && git -C a add . && \
         git -C a -c user.name=test -c user.email=test@example.com commit -qm first && git clone -q --no-local a b",
        sandbox.path(""),
        root().display()
    );
    assert_agreement(&sandbox, &["sh", "-c", &script]);
}

#[test]
fn tar() {
    let sandbox = Sandbox::default();
    assert_agreement(
        &sandbox,
        &["tar", "-czf", &sandbox.path("archive"), "-C", root().to_str().unwrap(), "monitor/src"],
    );
}

#[test]
fn python3() {
    let script = "import os, socket, subprocess, threading
a, b = socket.socketpair()
def echo():
    while data := b.recvmsg(5000)[0]:
        b.sendmsg([data[:7], data[7:]])
thread = threading.Thread(target=echo)
thread.start()
for size in range(1, 4000, 97):
    a.send(os.urandom(size))
    os.readv(a.fileno(), [bytearray(3), bytearray(5000)])
a.close()
thread.join()
subprocess.run(['cat'], input=b'x' * 100000, capture_output=True, check=True)";
    assert_agreement(&Sandbox::default(), &["python3", "-c", script]);
}
