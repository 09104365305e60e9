//! What the shared test leaves out.

use super::sample::{answer, message, query};
use crate::event::{Event, List, Verdict};
use crate::spec::Spec;

const MILLISECOND: u64 = 1_000_000;

fn datagram(kind: &str, peer: &str, data: &[u8]) -> Event {
    Event::new(kind).with("via", "udp").with("conn", 7).with("peer", peer).with("data", data)
}

/// The verdict of `text` on the `calls`, which are a millisecond apart.
fn verdict(text: &str, calls: &[Event]) -> Verdict {
    let mut monitor = Spec::parse(text).unwrap().properties()[0].monitor();
    for (call, time) in calls.iter().zip(1..) {
        monitor.observe(&call.clone().at(time * MILLISECOND));
    }
    monitor.finish(None).verdict()
}

#[test]
fn a_name_that_does_not_exist_is_a_failure_unless_the_search_goes_on() {
    let look_up = |host, addresses: &[_], search: &[u8]| {
        let asking = datagram("send", "10.0.0.53:53", &query(1, host))
            .with("search", List::new(search, true));
        [asking, datagram("recv", "10.0.0.53:53", &answer(1, host, addresses))]
    };
    let check = |first, second, search| {
        verdict(
            "use dns.no_failures",
            &[look_up(first, &[], search), look_up(second, &[[10, 0, 0, 1]], search)].concat(),
        )
    };
    assert_eq!(check("www.a.test", "www.b.test", b"a.test\0b.test\0"), Verdict::Satisfied);
    assert_eq!(check("www.b.test.a.test", "www.b.test", b"a.test\0"), Verdict::Satisfied);
    assert_eq!(check("www.a.test", "www.b.test", b"c.test\0"), Verdict::Violated);
    assert_eq!(check("www.a.test", "www.b.test", b""), Verdict::Violated);
    assert_eq!(
        verdict("use dns.no_failures", &look_up("a.test", &[], b"")[..1]),
        Verdict::Violated
    );
}

#[test]
fn a_search_may_cross_nested_domains_but_not_start_again() {
    let search = List::new(b"ns.svc.test\0svc.test\0test\0", true);
    // Each try fails but the last.
    let check = |tries: &str| {
        let mut calls = Vec::new();
        let mut hosts = tries.split(' ').peekable();
        while let Some(host) = hosts.next() {
            let found = if hosts.peek().is_none() { &[[10, 0, 0, 1]][..] } else { &[] };
            calls.push(datagram("send", "10.0.0.53:53", &query(1, host)).with("search", search));
            calls.push(datagram("recv", "10.0.0.53:53", &answer(1, host, found)));
        }
        verdict("use dns.no_failures", &calls)
    };
    let full = "a.svc.test.ns.svc.test a.svc.test.svc.test a.svc.test.test a.svc.test";
    for tries in
        ["a.ns.ns.svc.test a.ns.svc.test", full, "a.b a.b.ns.svc.test a.b.svc.test a.b.test"]
    {
        assert_eq!(check(tries), Verdict::Satisfied, "{tries}");
    }
    for tries in [
        "a.ns.svc.test a.svc.test a.test a a.ns.svc.test",
        "a a.ns.svc.test a.svc.test a.test a",
        "a.test a.test.ns.svc.test a.test.svc.test a.test.test a.test",
        "a.ns.svc.test a2.ns.svc.test",
    ] {
        assert_eq!(check(tries), Verdict::Violated, "{tries}");
    }
}

#[test]
fn a_search_for_one_version_of_ip_may_fail_if_the_other_gets_an_address() {
    let exchange = |query: Vec<u8>, answer: Vec<u8>| {
        let asking =
            datagram("send", "10.0.0.53:53", &query).with("search", List::new(b"c.test\0", true));
        [asking, datagram("recv", "10.0.0.53:53", &answer)]
    };
    let six = |flags| message(2, flags, "a.b.c.test", 28, &[]);
    let failure = exchange(six([1, 0]), six([0x81, 0x83]));
    for (host, expected) in [("a.b", Verdict::Satisfied), ("other.b", Verdict::Violated)] {
        let success = exchange(query(1, host), answer(1, host, &[[10, 0, 0, 1]]));
        for calls in [[failure.clone(), success.clone()], [success, failure.clone()]] {
            assert_eq!(verdict("use dns.no_failures", &calls.concat()), expected, "{host}");
        }
    }
}

#[test]
fn a_label_cannot_pass_for_two_names() {
    let asking = [datagram("send", "10.0.0.53:53", &query(1, "a.test b.test"))];
    assert_eq!(
        verdict(r#"eventually dns_query(host == "a.test?b.test")"#, &asking),
        Verdict::Satisfied
    );
}

#[test]
fn a_server_pairs_the_same_id_of_each_client_apart_and_is_not_upset_by_garbage() {
    let calls = [
        datagram("recv", "10.0.0.1:1000", &query(1, "a.test")),
        datagram("recv", "10.0.0.2:1000", &query(1, "a.test")),
        datagram("recv", "10.0.0.3:1000", b"garbage"),
        datagram("send", "10.0.0.2:1000", &answer(1, "a.test", &[])),
    ];
    assert_eq!(
        verdict("eventually dns_answer(accepted, duration == 2ms)", &calls),
        Verdict::Satisfied
    );
    assert_eq!(verdict("never dns_answer(duration > 2ms)", &calls), Verdict::Satisfied);
    assert_eq!(verdict(r#"never dns_query(host == "b.test")"#, &calls), Verdict::Inconclusive);
}
