//! Contacts, as `net.contacts_only` judges them.

use crate::event::Verdict::{Inconclusive, Undecided, Violated};
use crate::event::{Event, List, Verdict};
use crate::protocol::dns::sample::{answer, query};
use crate::spec::Spec;

const PEER: &str = "10.0.0.1:443";

fn call(kind: &str, data: &[u8]) -> Event {
    Event::new(kind).with("via", "tcp").with("conn", 7).with("peer", PEER).with("data", data)
}

fn connect() -> Vec<Event> {
    vec![Event::new("connect").with("via", "tcp").with("conn", 7).with("peer", PEER)]
}

fn send(data: impl AsRef<[u8]>) -> Vec<Event> {
    vec![call("send", data.as_ref())]
}

fn look_up(host: &str, address: [u8; 4]) -> Vec<Event> {
    let datagram = |kind, data: &[u8]| {
        call(kind, data).with("via", "udp").with("conn", 6).with("peer", "10.0.0.53:53")
    };
    vec![
        datagram("send", &query(1, host)).with("nameserver", true),
        datagram("recv", &answer(1, host, &[address])),
    ]
}

/// A hello in two records, which a call each carries.
fn hello(host: &str) -> Vec<Event> {
    let vector =
        |width: usize, bytes: &[u8]| [&bytes.len().to_be_bytes()[8 - width..], bytes].concat();
    let name = vector(2, &vector(2, &[&[0][..], &vector(2, host.as_bytes())].concat()));
    let body =
        [&[3; 34][..], &[0, 0, 2, 0x13, 1, 1, 0], &vector(2, &[&[0, 0][..], &name].concat())]
            .concat();
    let message = [&[1][..], &vector(3, &body)].concat();
    let record = |part: &[u8]| send([&[22, 3, 1][..], &vector(2, part)].concat());
    [record(&message[..20]), record(&message[20..])].concat()
}

/// The verdict when watching ends after these `steps`.
fn verdict(hosts: &str, steps: &[Vec<Event>]) -> Verdict {
    let spec = Spec::parse(&format!("use net.contacts_only([{hosts}])")).unwrap();
    let mut monitor = spec.properties()[0].monitor();
    steps.iter().flatten().for_each(|event| _ = monitor.observe(event));
    monitor.stop().verdict()
}

const GOOD: &str = r#""good.test", "*.cdn.test""#;
const ADDRESS: [u8; 4] = [10, 0, 0, 1];

#[test]
fn a_look_up_names_its_addresses() {
    for (host, expected) in [
        ("good.test", Undecided),
        ("A.b.CDN.test", Undecided),
        ("cdn.test", Violated),
        ("evilcdn.test", Violated),
    ] {
        assert_eq!(verdict(GOOD, &[look_up(host, ADDRESS), connect()]), expected, "{host}");
    }
    assert_eq!(verdict(r#""10.0.0.0/8""#, &[look_up("evil.test", ADDRESS), connect()]), Undecided);
}

#[test]
fn an_address_without_a_name_is_unknown_unless_only_addresses_are_allowed() {
    assert_eq!(verdict(GOOD, &[connect()]), Inconclusive);
    assert_eq!(verdict(r#""10.0.0.2""#, &[connect()]), Violated);
    assert_eq!(verdict(r#""10.0.0.2""#, &[connect(), hello("10.0.0.2")]), Violated);
    assert_eq!(
        verdict(GOOD, &[connect(), send("GET / HTTP/1.1\r\nHost: good.test\r\n\r\n")]),
        Inconclusive
    );
    // An answer that nobody asked for names nothing.
    assert_eq!(
        verdict(GOOD, &[look_up("good.test", ADDRESS)[1..].to_vec(), connect()]),
        Inconclusive
    );
}

#[test]
fn hosts_that_share_an_address_are_told_apart_by_their_order_or_by_the_connection() {
    let (good, evil) = (look_up("good.test", ADDRESS), look_up("evil.test", ADDRESS));
    let both = [good.clone(), evil.clone(), connect()].concat();
    assert_eq!(verdict(GOOD, &[good, connect(), evil, connect()]), Violated);
    assert_eq!(verdict(GOOD, std::slice::from_ref(&both)), Inconclusive);
    assert_eq!(verdict(r#""other.test""#, std::slice::from_ref(&both)), Violated);
    assert_eq!(verdict(GOOD, &[both.clone(), hello("good.test")]), Undecided);
    assert_eq!(
        verdict(GOOD, &[both, send("GET / HTTP/1.1\r\nHost: Evil.test:81\r\n\r\n")]),
        Violated
    );
}

#[test]
fn a_hello_names_a_host_but_overrules_no_look_up() {
    assert_eq!(verdict(GOOD, &[connect(), hello("good.test")]), Undecided);
    assert_eq!(
        verdict(GOOD, &[look_up("good.test", ADDRESS), connect(), hello("evil.test")]),
        Violated
    );
    assert_eq!(
        verdict(GOOD, &[look_up("evil.test", ADDRESS), connect(), hello("good.test")]),
        Violated
    );
    assert_eq!(
        verdict(GOOD, &[look_up("good.test", [10, 0, 0, 2]), connect(), hello("good.test")]),
        Inconclusive
    );
    let cut = vec![hello("good.test").remove(0).with("len", 500)];
    assert_eq!(verdict(GOOD, &[look_up("good.test", ADDRESS), connect(), cut]), Inconclusive);
}

#[test]
fn an_address_has_each_name_that_the_hosts_file_gives_it() {
    let listed =
        |lines: &[u8]| vec![connect().remove(0).with("hosts_lines", List::new(lines, true))];
    assert_eq!(verdict(GOOD, &[listed(b"alias good.test\0")]), Undecided);
    assert_eq!(verdict(GOOD, &[listed(b"evil.test\0")]), Violated);
    assert_eq!(verdict(GOOD, &[listed(b"other.test\0good.test\0")]), Undecided);
    assert_eq!(verdict(GOOD, &[listed(b"localhost\0"), hello("good.test")]), Undecided);
}

#[test]
fn a_proxy_that_is_allowed_excuses_no_host_behind_it() {
    let hosts = &format!(r#"{GOOD}, "10.0.0.1""#);
    for (host, expected) in [("good.test", Undecided), ("evil.test", Violated)] {
        let forwarded = format!(
            "GET http://good.test/ HTTP/1.1\r\n\r\nGET http://u:good.test@{host}:81?a HTTP/1.1\r\n\r\n"
        );
        let socks_5 = [
            send([5, 1, 0]),
            vec![call("recv", &[5, 0])],
            send([&[5, 1, 0, 3, 9], host.as_bytes(), &[1, 187]].concat()),
        ];
        let socks_4 = send([&[4, 1, 1, 187, 0, 0, 0, 1, 0], host.as_bytes(), &[0]].concat());
        let tunnel = [
            send("CONNECT good.test:443 HTTP/1.1\r\n\r\n"),
            vec![call("recv", b"HTTP/1.1 200 OK\r\n\r\n")],
            hello(host),
        ];
        for request in [
            send(format!("CONNECT {host}:443 HTTP/1.1\r\n\r\n")),
            send(forwarded),
            socks_5.concat(),
            socks_4,
            tunnel.concat(),
        ] {
            assert_eq!(verdict(hosts, &[connect(), request.clone()]), expected, "{request:?}");
        }
    }
    let cut = vec![call("send", b"CONNECT ev").with("len", 40)];
    assert_eq!(verdict(hosts, &[connect(), cut]), Inconclusive);
    assert_eq!(
        verdict(hosts, &[connect(), send("CONNECT [::1]:22 HTTP/1.1\r\n\r\n")]),
        Inconclusive
    );
}

#[test]
fn a_list_has_only_names_and_networks() {
    for wrong in ["https://good.test", "good.test:443", "*", "a*.test", "10.0.0.256"] {
        let error = Spec::parse(&format!(r#"use net.contacts_only(["{wrong}"])"#)).unwrap_err();
        assert!(error.to_string().contains("is no host's name"), "{error}");
    }
}
