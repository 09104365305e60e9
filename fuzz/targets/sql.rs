//! Any calls are read as PostgreSQL and MySQL without a crash, and a loss makes up no violation.

#![no_main]

mod calls;

use std::sync::LazyLock;

use monitor::Spec;

static SPEC: LazyLock<Spec> = LazyLock::new(|| {
    let text = r#"use sql.no_errors  use sql.queries_within(5ns)  use sql.no_idle_transaction(5ns)
        property templated check never sql_query(template == "?")"#;
    Spec::parse(text).unwrap()
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| calls::examine(&SPEC, bytes));
