//! Any bytes are refused with an error, or give events that are written as they were read.

#![no_main]

use std::sync::LazyLock;

use monitor::Spec;
use monitor::trace::{Entry, Reader};

static SPEC: LazyLock<Spec> = LazyLock::new(|| {
    let text = r#"event a(s: str, n: int, b: bool)  event t(time: int, pid: int)
        property p check always [any($d = data, $t = time)] eventually within 5ns any(data ends $d or json(data, "/a/0") > $t)
        property q check always (a($s = s) -> once a(s == $s, n > 0)) and never send(stream contains "ab" and argv[1] == name)"#;
    Spec::parse(text).unwrap()
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut monitors: Vec<_> = SPEC.properties().iter().map(monitor::Property::monitor).collect();
    let mut reader = Reader::new(bytes, &SPEC);
    while let Ok(Some(entry)) = reader.read() {
        let line = serde_json::to_string(&entry).unwrap();
        let mut again = Reader::new(line.as_bytes(), &SPEC);
        let copy = again.read().unwrap_or_else(|error| panic!("{error}: {line}")).unwrap();
        let value = |line: &str| serde_json::from_str::<serde_json::Value>(line).unwrap();
        assert_eq!(value(&serde_json::to_string(&copy).unwrap()), value(&line));
        for monitor in &mut monitors {
            match entry {
                Entry::Event(event) => monitor.observe(event),
                Entry::Gap(gap) => monitor.gap(gap),
                _ => None,
            };
        }
    }
    for monitor in &mut monitors {
        assert!(!monitor.stop().to_string().contains('\x1b'));
    }
});
