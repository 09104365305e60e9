//! Any calls are read as HTTP without a crash, and a loss makes up no violation.

#![no_main]

mod calls;

use std::sync::LazyLock;

use monitor::Spec;

static SPEC: LazyLock<Spec> = LazyLock::new(|| {
    let text = "use http.no_5xx  use http.no_upstream_5xx  use http.replies_within(5ns)  use http.upstream_within(5ns)";
    Spec::parse(text).unwrap()
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| calls::examine(&SPEC, bytes));
