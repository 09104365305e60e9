//! What this user can do about missing evidence, given the command and the options in force.

use crate::event::Missing;
use crate::trace::Header;

/// Where the events come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TraceOrigin {
    /// A trace without a header, which Onlooker did not make.
    #[default]
    Foreign,
    /// A recording, or the live session that makes one. Both give the same report.
    Recording,
    /// A live session that makes no recording.
    Live,
}

/// Chooses the remedy for each cause of missing evidence.
#[derive(Clone, Copy, Debug, Default)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent, and each is read alone")]
pub struct Remedies {
    /// Where the events come from.
    pub origin: TraceOrigin,
    /// How many bytes of each payload are captured.
    pub capture: u64,
    /// The size of a ring. It is `None` for a recording, which does not store it.
    pub ring_size: Option<u32>,
    /// Whether `--max-processes` is at its largest.
    pub has_most_processes: bool,
    /// Whether `--tls` is given.
    pub has_tls: bool,
    /// Whether Onlooker runs as root.
    pub is_root: bool,
    /// Whether Onlooker started the program, so that only a reload can make a monitor late.
    pub has_launched: bool,
    /// Whether `--from-attach` is given.
    pub from_attach: bool,
    /// Whether the command has the options that limit memory.
    pub has_memory_options: bool,
}

impl Remedies {
    /// The largest `--ring-size`, in bytes.
    pub const RING_SIZE_LIMIT: u32 = 1 << 30;
    /// The largest `--capture`, in bytes.
    pub const CAPTURE_LIMIT: u32 = 64 << 20;

    pub(super) fn learn(&mut self, header: &Header) {
        (self.origin, self.capture, self.has_tls) =
            (TraceOrigin::Recording, header.capture, header.tls);
    }

    /// What the user can do about `cause`.
    pub fn of(&self, cause: Missing) -> &'static str {
        let specific = match cause {
            Missing::Beginning => Some(self.beginning()),
            Missing::Memory | Missing::TotalMemory if !self.has_memory_options => {
                Some("bound the wait with `within`, or split the trace")
            }
            _ if self.origin == TraceOrigin::Foreign => foreign(cause),
            Missing::Payload => Some(self.payload()),
            Missing::Events | Missing::Nearby | Missing::Threads => Some(self.loss()),
            Missing::Process => Some(self.process()),
            Missing::Unfollowed if self.has_most_processes => Some("watch fewer processes"),
            Missing::Unfollowed if self.origin == TraceOrigin::Recording => {
                Some("record again with a larger --max-processes")
            }
            Missing::Backlog if self.is_replay() => {
                Some("record again without properties, so that no monitor holds the recording up")
            }
            Missing::Encrypted if self.has_tls => Some(Missing::Tls.remedy()),
            Missing::Encrypted if self.origin == TraceOrigin::Recording => {
                Some("record again with --tls, which sees into OpenSSL, GnuTLS and Go")
            }
            Missing::Forbidden if self.is_root => {
                Some("run Onlooker with all of root's capabilities, outside any user namespace")
            }
            Missing::Forbidden if self.origin == TraceOrigin::Recording => {
                Some("record again as root")
            }
            _ => None,
        };
        specific.unwrap_or(cause.remedy())
    }

    fn is_replay(&self) -> bool {
        self.ring_size.is_none()
    }

    fn has_largest_ring(&self) -> bool {
        self.ring_size >= Some(Self::RING_SIZE_LIMIT)
    }

    fn beginning(&self) -> &'static str {
        match (self.has_launched, self.from_attach, self.origin) {
            (true, ..) => "the property came with a reload; start the run again with it",
            (_, true, TraceOrigin::Live) => "start the program under `onlooker run`",
            (_, false, TraceOrigin::Live) => Missing::Beginning.remedy(),
            (_, true, _) => "record the program from its start, with `onlooker run`",
            (_, false, _) => {
                "record the program from its start, with `onlooker run`; for a formula without past operators, --from-attach judges it from the attach on"
            }
        }
    }

    fn payload(&self) -> &'static str {
        macro_rules! or_sendfile {
            ($advice:literal) => {
                concat!(
                    $advice,
                    "; if the bytes go by sendfile or splice, turn that off in the program, or leave them out with `not spliced`"
                )
            };
        }
        let is_held_by_ring =
            self.ring_size.is_some_and(|size| self.capture >= u64::from(size / 4));
        match self.origin {
            _ if self.capture >= u64::from(Self::CAPTURE_LIMIT) => {
                or_sendfile!(
                    "no more of one call can be captured, so test `seen` instead of `data`"
                )
            }
            TraceOrigin::Live if is_held_by_ring => {
                or_sendfile!("raise --capture, and --ring-size to four times as much")
            }
            TraceOrigin::Live => or_sendfile!("raise --capture"),
            _ => or_sendfile!(
                "record again with a larger --capture, and a --ring-size of four times that"
            ),
        }
    }

    fn loss(&self) -> &'static str {
        match (self.has_largest_ring(), self.origin, self.capture) {
            (true, ..) => "watch fewer processes or properties, or give Onlooker more CPU time",
            (_, TraceOrigin::Live, 0) => "raise --ring-size",
            (_, TraceOrigin::Live, _) => Missing::Events.remedy(),
            _ => "record again with a larger --ring-size or a smaller --capture",
        }
    }

    fn process(&self) -> &'static str {
        match (self.has_largest_ring(), self.has_most_processes, self.origin) {
            (true, true, _) => "watch fewer processes",
            (_, _, TraceOrigin::Recording) => {
                "record again with a larger --ring-size or --max-processes"
            }
            (true, false, _) => "raise --max-processes",
            (false, true, _) => "raise --ring-size",
            (false, false, _) => Missing::Process.remedy(),
        }
    }
}

/// No option of Onlooker's changes what another program wrote into a trace.
fn foreign(cause: Missing) -> Option<&'static str> {
    match cause {
        Missing::Payload => {
            Some("check a trace that has whole payloads, or test `seen` instead of `data`")
        }
        Missing::Events
        | Missing::Nearby
        | Missing::Threads
        | Missing::Process
        | Missing::Unfollowed
        | Missing::Backlog => Some("check a trace that has no gap"),
        Missing::Encrypted => Some("check a trace that has the plaintext"),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn advises(remedies: Remedies, advice: &str) -> bool {
        Missing::ALL.iter().any(|&cause| remedies.of(cause).contains(advice))
    }

    #[test]
    fn no_remedy_asks_for_what_cannot_be_done() {
        let live = Remedies {
            origin: TraceOrigin::Live,
            capture: 64 << 10,
            ring_size: Some(16 << 20),
            has_memory_options: true,
            ..Remedies::default()
        };
        let checking = |origin| Remedies { origin, ring_size: None, ..live };
        let for_tracing = ["raise --ring-size", "raise --capture", "add --tls", "one at a time"];
        let mut cases = vec![
            (Remedies { has_tls: true, ..live }, "add --tls"),
            (Remedies { ring_size: Some(Remedies::RING_SIZE_LIMIT), ..live }, "--ring-size"),
            (Remedies { capture: Remedies::CAPTURE_LIMIT.into(), ..live }, "raise --capture"),
            (Remedies { capture: 0, ..live }, "lower --capture"),
            (Remedies { has_most_processes: true, ..live }, "--max-processes"),
            (Remedies { is_root: true, ..live }, "as root"),
            (Remedies { from_attach: true, ..live }, "--from-attach"),
            (Remedies { has_launched: true, ..live }, "under `onlooker run`"),
            (Remedies { has_memory_options: false, ..live }, "memory-limit"),
        ];
        for origin in [TraceOrigin::Recording, TraceOrigin::Foreign] {
            cases.extend(for_tracing.map(|advice| (checking(origin), advice)));
        }
        for (remedies, advice) in cases {
            assert!(advises(live, advice) && !advises(remedies, advice), "{advice}: {remedies:?}");
        }
    }
}
