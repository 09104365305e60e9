//! The lines of `trace` for people: when, who, what, on which descriptor, and the bytes.

use std::fmt::{self, Write};

use monitor::internal::Field;
use monitor::internal::row::{Arrow, Tone};
use monitor::{Escaped, Event, Gap, Kind, Missing, Process, Value};

use crate::os::console::counted;
use crate::os::console::style::{BLUE, CYAN, DIM, GREEN, MAGENTA, PLAIN, RED, YELLOW};

const NAME: usize = 15;
const KIND: usize = 7;
const PLACE: usize = 22;
/// The fields that are not printed as `name=value`: they have a column, or only a program would
/// want them.
const PLACED: [&str; 10] =
    ["fd", "via", "conn", "accepted", "peer", "local", "path", "len", "data", "spliced"];

#[derive(Clone, Copy)]
pub(super) struct Columns {
    pub(super) has_colour: bool,
    /// How many bytes of each string are shown.
    pub(super) shown: usize,
    /// The time that is shown as zero.
    pub(super) start: u64,
}

impl Columns {
    pub(super) fn event(self, event: &Event, process: &Process) -> String {
        let mut line = self.origin(event.time(), Some(event.pid()), event.tid(), process);
        let colour = match event.kind().map(|kind| kind.row().tone) {
            _ if event.kind() == Some(Kind::Exit) && event.get("code") != 0.into() => RED,
            Some(Tone::Sent) => GREEN,
            Some(Tone::Received) => CYAN,
            Some(Tone::Failure) => RED,
            Some(Tone::Process) => MAGENTA,
            Some(Tone::Signal) => YELLOW,
            Some(Tone::Function) | None => BLUE,
            Some(Tone::Plain) => PLAIN,
        };
        // Protocol messages have longer names, and are usually listed without other events.
        let width =
            if event.kind().is_some() { KIND } else { monitor::internal::longest_message_kind() };
        self.paint(&mut line, colour, format_args!("{:width$} ", event.kind_name()));
        let has_descriptor = event.kind().is_none_or(Kind::has_conn);
        if has_descriptor {
            self.paint(&mut line, DIM, descriptor(event));
        }
        if matches!(event.kind(), Some(Kind::Send | Kind::Recv)) {
            _ = write!(line, "{:>7} ", event.get("len").to_string());
            match event.get("data") {
                _ if event.get("spliced") == true.into() => {
                    self.paint(&mut line, DIM, "(spliced) ")
                }
                Value::Cut { seen: [], .. } => self.paint(&mut line, DIM, "(not captured) "),
                data => self.paint(&mut line, colour, format_args!("{data:.*} ", self.shown)),
            }
        }
        for (name, value) in
            event.fields().filter(|(name, _)| !has_descriptor || !PLACED.contains(name))
        {
            _ = match value {
                Value::None | Value::Bool(false) => Ok(()),
                Value::Bool(true) => write!(line, "{name} "),
                Value::Int(mode)
                    if name == "mode"
                        && event
                            .kind()
                            .is_some_and(|kind| kind.row().fields.contains(&Field::Mode)) =>
                {
                    write!(line, "mode={mode:#o} ")
                }
                _ => write!(line, "{name}={value:.*} ", self.shown),
            };
        }
        line.trim_end().to_owned()
    }

    pub(super) fn gap(self, gap: &Gap, process: &Process) -> String {
        let mut line = self.origin(gap.time, gap.pid, gap.pid.unwrap_or(0), process);
        let what = if gap.lost > 0 {
            format!("{} lost", counted(gap.lost, "event"))
        } else if let (Missing::AsyncIo, Some(kinds)) = (gap.cause, &gap.kinds) {
            let kinds: Vec<_> = kinds.iter().map(|kind| kind.name()).collect();
            let place = if gap.only_files { " on files" } else { "" };
            format!("{}{place}: {}", kinds.join(", "), gap.cause.reason())
        } else {
            gap.cause.reason().to_owned()
        };
        self.paint(&mut line, YELLOW, format_args!("{:KIND$} {what}", "gap"));
        line
    }

    fn origin(self, time: u64, pid: Option<u32>, tid: u32, process: &Process) -> String {
        let (mut line, micros) = (String::new(), time.saturating_sub(self.start) / 1_000);
        let thread = pid.filter(|&pid| pid != tid).map_or_else(String::new, |_| format!("/{tid}"));
        let name = Escaped(process.get("name").as_bytes().unwrap_or(b"?")).to_string();
        let name = format!("{name:.*}{thread}", NAME - thread.len());
        let pid = pid.map_or_else(String::new, |pid| pid.to_string());
        self.paint(
            &mut line,
            DIM,
            format_args!("{:4}.{:06} {pid:>7} ", micros / 1_000_000, micros % 1_000_000),
        );
        _ = write!(line, "{name:NAME$} ");
        line
    }

    fn paint(self, line: &mut String, colour: u8, text: impl fmt::Display) {
        _ = if self.has_colour {
            write!(line, "\x1b[{colour}m{text}\x1b[0m")
        } else {
            write!(line, "{text}")
        };
    }
}

/// Formats the descriptor columns: the number, the type, and the peer or path.
fn descriptor(event: &Event) -> String {
    let text = |field| event.get(field).as_bytes().map(|bytes| Escaped(bytes).to_string());
    let fd = event.get("fd").as_int::<i64>().map_or_else(String::new, |fd| fd.to_string());
    // The two ends of a pipe have one `conn`.
    let conn = || event.get("conn").as_int::<u64>().map(|conn| format!("#{conn}"));
    let mut place = text("peer")
        .or_else(|| text("path"))
        .or_else(|| text("local"))
        .or_else(conn)
        .unwrap_or_default();
    let row = event.kind().map(Kind::row);
    let excess = place.chars().count().saturating_sub(PLACE);
    if excess > 0 && !row.is_some_and(|row| row.is_about_place) {
        place = "…".chars().chain(place.chars().skip(excess + 1)).collect();
    }
    let arrow = match row.map(|row| row.arrow) {
        Some(Arrow::Out) => "->",
        Some(Arrow::In) => "<-",
        Some(Arrow::None) | None => "",
    };
    let local = text("local").filter(|local| event.kind() == Some(Kind::Accept) && *local != place);
    let local = local.map_or_else(String::new, |local| format!("on {local} "));
    format!("{fd:>3} {:5} {arrow:2} {place:PLACE$} {local}", text("via").unwrap_or_default())
}
