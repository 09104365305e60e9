//! Any calls are read as DNS, hellos of TLS and requests to proxies without a crash, and a loss makes up no violation.

#![no_main]

mod calls;

use std::sync::LazyLock;

use monitor::Spec;

static SPEC: LazyLock<Spec> = LazyLock::new(|| {
    let text = r#"use dns.no_failures(5ns)  use net.contacts_only("a.test")
        property greeted check never tls_hello(host == "a")"#;
    Spec::parse(text).unwrap()
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| calls::examine(&SPEC, bytes));
