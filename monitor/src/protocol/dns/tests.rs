//! What the shared test leaves out.

use super::sample::{answer, query};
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
