//! Any text is refused with a diagnostic, or is linted, run and explained without a panic.

#![no_main]

use monitor::{Event, Gap, List, Missing, Options, Spec};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let spec = match Spec::parse(text) {
        Ok(spec) => spec,
        Err(error) => return drop(format!("{error} {}", error.location())),
    };
    let trace = [
        Event::new("init").with("name", "a").with("argv", List::new(b"a\0b", false)),
        Event::new("recv").at(1).with("fd", 0).with("conn", 1).with("data", r#"{"a":[1.5,"b"]}"#),
        Event::new("send").at(2).with("fd", 1).with("conn", 1).with("data", "12"),
        Event::new("send").at(u64::MAX).with("len", 9).with("data", &b"\xff1"[..]),
    ];
    let mut rival = Event::new("recv").at(3).with("tid", 2).with("conn", 1).with("data", "12");
    rival.set_began(Some(0));
    for property in spec.properties() {
        property.warnings().iter().for_each(|warning| drop(warning.to_string()));
        for has_gap in [false, true] {
            let mut options = Options::default();
            (options.memory_limit, options.keep_going, options.derive) = (1 << 20, has_gap, true);
            let mut monitor = property.monitor_with(options);
            for event in trace[..3].iter().chain([&rival, &trace[3]]) {
                monitor.observe(event);
                if has_gap {
                    monitor.gap(&Gap::new(Missing::Events));
                }
            }
            let outcome = monitor.finish(None);
            drop((outcome.to_string(), serde_json::to_string(outcome).unwrap()));
        }
    }
});
