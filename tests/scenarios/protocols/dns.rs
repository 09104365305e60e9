//! DNS, in dnsmasq.

use tests::{Background, Dnsmasq, Finished, Watch};

use super::{judged, violations};

#[test]
fn dnsmasq_is_read_over_udp_and_tcp() {
    let dnsmasq = Dnsmasq::default();
    for watch in Watch::BOTH {
        let healthy = watch.service(&dnsmasq, &["--use=dns"], || {
            let start = |transport| {
                Background::start(
                    dnsmasq.dig().args(["+short", "+keepopen", transport]).args(["good.test"; 100]),
                )
            };
            for dig in ["+notcp", "+notcp", "+notcp", "+tcp"].map(start) {
                assert_eq!(dig.finish().stdout.matches("127.0.0.2").count(), 100);
            }
        });
        for kind in ["dns_query", "dns_answer"] {
            assert_eq!(judged(healthy.assert_code(0), "dns.no_failures", kind), 400, "{watch:?}");
        }
        let faulty =
            watch.service(&dnsmasq, &["--keep-going", "--use=dns.no_failures(500ms)"], || {
                Finished::of(dnsmasq.dig().args([
                    "+timeout=1",
                    "a.none.test",
                    "other.test",
                    "a.slow.test",
                ]));
            });
        // The slow name is missed both by the server and by its own query upstream.
        let hosts = ["a.none.test", "a.slow.test", "a.slow.test", "other.test"];
        assert_eq!(
            violations(&faulty, "host"),
            hosts.map(|host| format!("dns.no_failures {host}")),
            "{watch:?}"
        );
    }
}
