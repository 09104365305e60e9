//! An address matches however the program or the property spells it.

use tests::{Finished, run};

const TCP: &str = "
server = socket.create_server(('::', 25101), family=socket.AF_INET6, dualstack_ipv6=True)
socket.create_connection((host, 25101))";
const UDP: &str = "socket.socket(family, socket.SOCK_DGRAM).sendto(b'x', (host, 25101))";
const REFUSED: &str =
    "assert socket.socket(family).connect_ex((host, 25101)) == errno.ECONNREFUSED";
const FAST_OPEN: &str = "
try: socket.socket(family).sendto(b'x', socket.MSG_FASTOPEN, (host, 25101))
except ConnectionRefusedError: pass";

/// The verdicts on `script`, which contacts `host` in a network that has only loopback.
fn verdicts(options: &[&str], script: &str, host: &str) -> Vec<String> {
    let script = format!(
        "import errno, socket, sys
host = sys.argv[1]
family = socket.AF_INET6 if ':' in host else socket.AF_INET
{script}"
    );
    let alone = r#"busybox ip link set lo up && exec "$@""#;
    let command = ["unshare", "--net", "sh", "-c", alone, "sh", "python3", "-c", &script, host];
    let finished = Finished::of(&mut run(options, &command));
    assert_eq!(finished.summary()["command"]["code"], 0, "{}", finished.stderr);
    let mut verdicts = finished.of_type("verdict");
    verdicts.retain(|record| record["verdict"] != "satisfied");
    let name = |record: &tests::Record| format!("{} {}", record["property"], record["verdict"]);
    let mut names: Vec<_> = verdicts.iter().map(|record| name(record).replace('"', "")).collect();
    names.sort();
    names
}

/// Properties that hold if `host` is all that is contacted.
fn allowing((number, host): (usize, &&str)) -> String {
    let peer = if host.contains(':') { format!("[{host}]:25101") } else { format!("{host}:25101") };
    format!(
        "use net.connects_only([{host:?}]) as listed{number}
         property equal{number} on net.contact check never net.contact(peer != {peer:?})\n"
    )
}

#[test]
fn each_spelling_of_loopback_is_the_same_contact() {
    let four = ["127.0.0.1", "0.0.0.0", "::ffff:127.0.0.1", "::ffff:0.0.0.0"];
    for hosts in [&four[..], &["::1", "::"]] {
        let spec = hosts.iter().enumerate().map(allowing).collect::<String>()
            + r#"use net.loopback_only use net.connects_only(["127.0.0.2", "::2"]) as others"#;
        for host in hosts {
            for script in [TCP, UDP, REFUSED] {
                assert_eq!(
                    verdicts(&["-e", &spec], script, host),
                    ["others violated"],
                    "{host} {script}"
                );
            }
        }
    }
}

#[test]
fn a_datagram_for_no_host_goes_to_the_address_that_its_socket_has() {
    let script = "server = socket.socket(type=socket.SOCK_DGRAM)
server.bind(('127.0.0.7', 25101))
server.sendto(b'x', (host, 25101))
assert server.recv(1) == b'x'";
    let spec = r#"never send(via == "udp", peer != "127.0.0.7:25101")"#;
    assert_eq!(verdicts(&["-e", spec], script, "0.0.0.0"), [""; 0]);
}

#[test]
fn a_udp_connect_is_no_contact_until_something_is_sent() {
    let options = ["--use", r#"net.connects_only(["127.0.0.1"])"#];
    let script = "route = socket.socket(type=socket.SOCK_DGRAM)
assert route.connect_ex(('192.0.2.1', 9)) == errno.ENETUNREACH
route.connect((host, 9))";
    assert_eq!(verdicts(&options, script, "127.0.0.9"), [""; 0]);
    let sending = format!("{script}\nroute.send(b'x')");
    assert_eq!(verdicts(&options, &sending, "127.0.0.9"), ["net.connects_only violated"]);
}

#[test]
fn a_fast_open_that_is_refused_is_a_contact() {
    let options = ["--use", r#"net.connects_only(["127.0.0.1"])"#];
    let by_message = FAST_OPEN.replace("sendto(b'x',", "sendmsg([b'x'], [],");
    for script in [FAST_OPEN, &by_message] {
        assert_eq!(verdicts(&options, script, "127.0.0.1"), [""; 0]);
        assert_eq!(verdicts(&options, script, "127.0.0.9"), ["net.connects_only violated"]);
    }
}
