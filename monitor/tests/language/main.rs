//! The library through its public interface.

mod analysis;
mod blocked;
mod ciphertext;
mod definitions;
mod diagnostics;
mod explanations;
mod expressions;
mod functions;
mod limits;
mod messages;
mod needs;
mod overlap;
mod papers;
mod redaction;
mod shadowing;
mod thesis;
mod traces;

use monitor::trace::{Entry, Reader};
use monitor::{Event, Monitor, Options, Outcome, Property, Spec, Verdict};

fn property(text: &str) -> Property {
    Spec::parse(text).unwrap_or_else(|error| panic!("{error}")).properties()[0].clone()
}

fn send(data: &str) -> Event {
    Event::new("send").with("data", data)
}

fn recv(data: &str) -> Event {
    Event::new("recv").with("data", data)
}

fn exit(code: u8) -> Event {
    Event::new("exit").with("code", code)
}

/// A monitor that has taken `trace`, and has been finished if that ends with an exit.
fn after(text: &str, options: Options, trace: &[Event]) -> Monitor {
    let mut monitor = property(text).monitor_with(options);
    for event in trace {
        monitor.observe(event);
    }
    if let Some(last) = trace.last().filter(|last| last.kind_name() == "exit") {
        monitor.finish(Some(last));
    }
    monitor
}

fn outcome(text: &str, trace: &[Event]) -> Outcome {
    after(text, Options::default(), trace).stop().clone()
}

/// The verdict, and where it came.
fn judge(text: &str, trace: &[Event]) -> (Verdict, u64) {
    let outcome = outcome(text, trace);
    (outcome.verdict(), outcome.at())
}

/// The events of a trace file, or what is wrong with it.
fn read(spec: &str, file: &[u8]) -> Result<Vec<Event>, String> {
    let (mut reader, mut events) = (Reader::new(file, &Spec::parse(spec).unwrap()), Vec::new());
    while let Some(entry) = reader.read().map_err(|error| error.to_string())? {
        if let Entry::Event(event) = entry {
            events.push(event.clone());
        }
    }
    Ok(events)
}
