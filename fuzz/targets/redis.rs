//! Any calls are read as Redis without a crash, and a loss makes up no violation.

#![no_main]

mod calls;

use std::sync::LazyLock;

use monitor::Spec;

static SPEC: LazyLock<Spec> = LazyLock::new(|| {
    let text = "use redis.no_errors  use redis.no_commands  use redis.replies_within(5ns)";
    Spec::parse(text).unwrap()
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| calls::examine(&SPEC, bytes));
