//! Any calls are read as HTTP/2 and gRPC without a crash, and a loss makes up no violation.

#![no_main]

mod calls;

use std::sync::LazyLock;

use monitor::Spec;

static SPEC: LazyLock<Spec> = LazyLock::new(|| {
    let text = r#"use http.no_5xx  use http.completes_within(5ns)  use http.upstream_within(5ns)  use grpc.no_errors  use grpc.replies_within(5ns)
        property listed check never (grpc_message(len == 7) or http_request(header("a") == host))"#;
    Spec::parse(text).unwrap()
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| calls::examine(&SPEC, bytes));
