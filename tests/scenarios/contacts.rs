//! The hosts that curl contacts, in a network with a name server and files of its own.

use tests::{Background, Dnsmasq, Finished, Sandbox, Service, check, plain, root, run};

struct Network {
    dnsmasq: Dnsmasq,
    files: Sandbox,
    proxy: String,
    _servers: [Background; 3],
}

impl Network {
    fn start() -> Self {
        let (dnsmasq, files) = (Dnsmasq::default(), Sandbox::default());
        files.write("resolv.conf", "nameserver 127.0.0.1\nsearch none.test\noptions ndots:2\n");
        files.write(
            "hosts",
            "127.0.0.1 localhost\n127.0.0.4 listed.test alias.test\n127.0.0.5 other.test\n",
        );
        files.write("nsswitch.conf", "hosts: files dns\n");
        let command = dnsmasq.command();
        let names = Background::start(plain(&command[0]).args(&command[1..]));
        dnsmasq.await_ready();
        let python = || dnsmasq.namespace.command("python3");
        let mut web = Background::start(
            python().args(["-um", "http.server", "80"]).current_dir(files.path("")),
        );
        web.expect("Serving");
        let mut proxy = Background::start(python().arg(root().join("tests/scripts/tunnel.py")));
        Self {
            proxy: proxy.expect("127.0.0.1:").trim().to_owned(),
            dnsmasq,
            files,
            _servers: [names, web, proxy],
        }
    }

    /// Runs `line` in the network, with its files in place of the machine's.
    fn watch(&self, options: &[&str], line: &str) -> Finished {
        let script = format!(
            "cd {}; for file in *.conf hosts; do mount --bind $file /etc/$file; done; {line}",
            self.files.path("")
        );
        let mut entered = self.dnsmasq.namespace.command("unshare");
        entered.args(["--mount", "sh", "-c", &script]);
        let words: Vec<_> = [entered.get_program()]
            .into_iter()
            .chain(entered.get_args())
            .map(|own| own.to_str().unwrap())
            .collect();
        Finished::of(&mut run(options, &words))
    }
}

const ALLOWED: &str = r#"--use=net.contacts_only(["good.test", "*.good.test", "alias.test"])"#;

#[test]
fn a_contact_is_named_by_a_look_up_the_hosts_file_a_hello_or_a_proxy() {
    let network = Network::start();
    let proxy = &network.proxy;
    for (arguments, culprit) in [
        ("http://good.test".to_owned(), None),
        ("http://good.test http://evil.test".to_owned(), Some("dns evil.test")),
        ("http://evil.test:9".to_owned(), Some("dns evil.test")),
        ("http://listed.test".to_owned(), Some("hosts listed.test")),
        ("http://alias.test".to_owned(), None),
        ("http://other.test".to_owned(), Some("hosts other.test")),
        ("--resolve a.good.test:80:127.0.0.7 https://a.good.test:80".to_owned(), None),
        (
            "--resolve a.evil.test:80:127.0.0.7 https://a.evil.test:80".to_owned(),
            Some("hello a.evil.test"),
        ),
        (format!("-px {proxy} http://good.test"), None),
        (format!("-px {proxy} http://evil.test"), Some("proxy evil.test")),
        (format!("-x socks5h://{proxy} http://evil.test"), Some("proxy evil.test")),
    ] {
        let recording = network.files.path("recording");
        let live =
            network.watch(&[ALLOWED], &format!("exec curl -qs -m 10 {arguments} > /dev/null"));
        network.watch(
            &[ALLOWED, "--record", &recording],
            &format!("exec curl -qs -m 10 {arguments} > /dev/null"),
        );
        for finished in [live, check(&[ALLOWED], &network.files.read("recording"))] {
            let verdicts = finished.assert_code(culprit.map_or(0, |_| 1)).of_type("verdict");
            let found = verdicts.iter().find(|own| own["verdict"] == "violated");
            let found = found.map(|own| {
                format!("{} {}", own["event"]["source"], own["event"]["host"]).replace('"', "")
            });
            assert_eq!(found.as_deref(), culprit, "{arguments}");
        }
    }
}

#[test]
fn an_address_without_a_name_is_no_pass_even_if_its_connection_is_still_silent() {
    let network = Network::start();
    let silent = "exec python3 -c 'import socket, signal; s = socket.create_connection((\"127.0.0.7\", 80)); signal.pause()'";
    for (options, line) in [
        (&[ALLOWED][..], "curl -qs http://127.0.0.7 > /dev/null"),
        (&[ALLOWED], "dig -r +tries=1 +timeout=1 @127.0.0.7 good.test"),
        (&[ALLOWED, "--for=2s"], silent),
    ] {
        let verdicts = network.watch(options, line).assert_code(3).of_type("verdict");
        assert!(verdicts.iter().any(|own| own["missing"] == "unnamed"), "{line}: {verdicts:?}");
    }
    network
        .watch(
            &[r#"--use=net.contacts_only(["good.test", "127.0.0.7:80"])"#],
            "curl -qs http://127.0.0.7 > /dev/null",
        )
        .assert_code(0);
}

#[test]
fn a_search_through_the_resolvers_domains_is_no_failure_and_tls_casts_no_doubt_on_it() {
    let network = Network::start();
    let found = network.watch(&["--use=dns"], "curl -qs https://good.test:80");
    // The name is tried under `none.test` first, for each version of IP.
    assert_eq!(
        found.assert_code(0).summary()["properties"]["dns.no_failures"]["messages"]["dns_answer"],
        4
    );
    network.watch(&["--use=dns"], "curl -qs http://a.none.test").assert_code(1);
    // This searches for an address of IPv6 first, which the name does not have.
    let search = "echo search none.test good.test >> resolv.conf; getent hosts good.test";
    network.watch(&["--use=dns"], search).assert_code(0);
}
