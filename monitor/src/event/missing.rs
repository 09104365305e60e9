//! Evidence that is not there: why, and where in a trace.

use super::Kind;
use super::schema::named;

named! {
    /// Why a verdict is inconclusive.
    #[derive(PartialOrd, Ord)]
    #[non_exhaustive]
    pub enum Missing {
        /// A test needed payload bytes that were not captured.
        Payload = "payload",
        /// A test needed a field that was not captured.
        Field = "field",
        /// A number in a payload does not fit in 128 bits.
        Range = "range",
        /// Events were lost.
        Events = "lost_events",
        /// Some traced process lost events, and it may belong to the monitored tree.
        Nearby = "lost_nearby",
        /// A whole process went unobserved.
        Process = "lost_process",
        /// The starts or ends of threads were lost.
        Threads = "lost_threads",
        /// The process was running before the monitor began.
        Beginning = "before_attach",
        /// The process passes on Onlooker's own output, so its transfers are left out.
        Echo = "echo",
        /// The trace does not hold events of a kind that the property sees.
        Kind = "kind",
        /// The process has operations done by io_uring or kernel AIO.
        AsyncIo = "async_io",
        /// The process can move bytes in a way that the probes do not decode.
        Syscall = "syscall",
        /// A wait asked for no status, and may have returned for a child that lives.
        Wait = "wait",
        /// The process ran while its function probes were not in place.
        Unprobed = "unprobed",
        /// No process mapped the file that a declared function is in.
        Unmapped = "unmapped",
        /// The process has TLS traffic whose plaintext was not seen.
        Tls = "tls",
        /// A test needs the plaintext of a connection that has TLS.
        Encrypted = "encrypted",
        /// The messages on a connection cannot be told apart.
        Protocol = "protocol",
        /// A test needed bytes that were taken out of the trace.
        Redacted = "redacted",
        /// The trace holds only the events that matched a pattern.
        Filtered = "filtered",
        /// The verdict depends on the order of calls that overlapped.
        Overlap = "overlap",
        /// The user may not watch the process.
        Forbidden = "forbidden",
        /// The monitor outgrew its memory limit.
        Memory = "memory",
        /// The monitor's obligations became too deeply nested.
        Nesting = "nesting",
        /// The kernel skipped a probe, and does not say for which process.
        Skipped = "skipped",
        /// A write of TLS has sent a part of its bytes, and was not seen to succeed.
        TlsWrite = "tls_write",
        /// A connection has an encryption other than TLS.
        Cipher = "cipher",
        /// All monitors together outgrew their memory limit, and this was among the largest.
        TotalMemory = "total_memory",
        /// The checking fell so far behind that events were skipped.
        Backlog = "backlog",
        /// Events were left out of a recording, whose file or reader did not keep up.
        Unwritten = "unwritten",
        /// Another process moved bytes on a connection whose messages are read.
        Shared = "shared",
        /// A server had no room for an answer, since its client was slow to read.
        SlowClient = "slow_client",
        /// The program moves records of TLS itself, so their plaintext has no connection.
        Carried = "tls_carried",
        /// A child did not fit among the processes that are followed.
        Unfollowed = "unfollowed",
        /// A file may also have a name in a guarded place.
        Alias = "alias",
        /// A header of HTTP/2 refers to one that was sent before the attach.
        HeaderTable = "header_table",
        /// A connection is compressed as a whole.
        Compressed = "compressed",
        /// Nothing that a process was seen to do tells which host an address is.
        Unnamed = "unnamed",
    }
}

impl Missing {
    /// What is missing, as a clause.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Payload => "a test needs payload bytes that were not captured",
            Self::Field => "a test needs a field that was not captured",
            Self::Range => "a number is too large to hold",
            Self::Events => "events were lost",
            Self::Nearby => "events were lost, perhaps of a process that the monitor watches",
            Self::Process => "a process could not be followed",
            Self::Threads => "the starts or ends of threads were lost",
            Self::Beginning => "it depends on what the process did before the attach",
            Self::Echo => {
                "the process passes on Onlooker's own output, so its transfers are left out"
            }
            Self::Kind => "the trace was recorded without events that the property sees",
            Self::AsyncIo => {
                "the process uses kernel AIO, or io_uring in a way that is not followed"
            }
            Self::Syscall => {
                "the process uses packet rings, zero-copy receives, file clones or x32 calls, whose transfers are not seen"
            }
            Self::Wait => "a wait asked for no status, so it may or may not have reaped a child",
            Self::Unprobed => "the process ran while its function probes were not in place",
            Self::Unmapped => "no process mapped the file that a declared function is in",
            Self::Tls => "the process has TLS traffic whose plaintext was not seen",
            Self::Encrypted => "a connection is encrypted with TLS, so its plaintext is not seen",
            Self::Protocol => "a connection's bytes do not follow the protocol",
            Self::HeaderTable => {
                "a connection of HTTP/2 is older than the attach, and refers to headers that it sent before"
            }
            Self::Compressed => "a connection is compressed, so its messages are not seen",
            Self::Unnamed => {
                "no look-up, hosts file, hello or proxy request tells which host the address is"
            }
            Self::Shared => "another process moved some of a connection's bytes",
            Self::SlowClient => {
                "a client was slow to read, so it is not known when the server had its answer ready"
            }
            Self::Carried => {
                "the program moves its records of TLS itself, so their plaintext is not tied to a connection"
            }
            Self::Unfollowed => "a child did not fit among the processes that are followed",
            Self::Redacted => "a test needs bytes that were redacted",
            Self::Filtered => "the trace holds only the events that matched a pattern",
            Self::Overlap => {
                "it depends on the order of calls that overlapped in time, or on one that still blocks"
            }
            Self::Forbidden => "the process has privileges that keep this user from watching it",
            Self::Memory => "the monitor outgrew its memory limit",
            Self::Alias => {
                "the file may also have had a guarded name, through a hard link or a link that changed just then"
            }
            Self::Nesting => "the monitor's obligations became nested too deeply",
            Self::Skipped => "the kernel skipped a probe, perhaps for this process",
            Self::TlsWrite => {
                "a write of TLS did not finish, so it is not known how much of it was sent"
            }
            Self::Cipher => {
                "a connection is encrypted with SSH, DTLS or QUIC, so its plaintext is not seen"
            }
            Self::TotalMemory => "the monitors together outgrew their memory limit",
            Self::Backlog => "the checking fell too far behind, so events were skipped",
            Self::Unwritten => "the events could not be written as fast as they came",
        }
    }

    /// What the user can do about it.
    pub fn remedy(self) -> &'static str {
        match self {
            Self::Payload => {
                "raise --capture; a property of your own can also leave out sendfile and splice with `not spliced`, or test `seen` instead of `data`"
            }
            Self::Field => {
                "test another field, or put a test before it that rules these events out"
            }
            Self::Events | Self::Nearby | Self::Threads => "raise --ring-size, or lower --capture",
            Self::Process => "raise --ring-size or --max-processes",
            Self::Beginning => {
                "start the program under `onlooker run`; for a formula without past operators, --from-attach judges it from the attach on"
            }
            Self::Echo => "write the events to a file",
            Self::Range => "compare it as a string",
            Self::Kind => {
                "record again with this release, the specification's functions and any --tls"
            }
            Self::AsyncIo => "turn io_uring and AIO off in the program",
            Self::Syscall => "turn that feature off in the program, as `cp --reflink=never` does",
            Self::Wait => "have the program ask for the status, or wait only for children that end",
            Self::Unprobed => {
                "probes follow a newly loaded file, and before Linux 6.12 a fork, by some milliseconds; run the program itself, name the file by its path, or attach once it has started"
            }
            Self::Tls => {
                "watch the other end, or the traffic where it is not encrypted; --tls sees only into OpenSSL, GnuTLS and Go"
            }
            Self::Encrypted => "add --tls, which sees into OpenSSL, GnuTLS and Go",
            Self::Protocol => "look at the connection with `onlooker trace`",
            Self::HeaderTable => "have the client connect anew once watching has begun",
            Self::Compressed => "turn the client's compression off",
            Self::Unnamed => {
                "list the address itself if it is allowed; net.connects_only judges by addresses alone"
            }
            Self::Shared => {
                "watch the other end of the connection, or a process that has it to itself"
            }
            Self::SlowClient => {
                "have the client read its answers sooner, or send fewer requests at once"
            }
            Self::Carried => "watch the other end, or the traffic where it is not encrypted",
            Self::Unfollowed => "raise --max-processes",
            Self::Redacted => "record again without --redact",
            Self::Filtered => "make a recording with --record, which keeps every event",
            Self::Unmapped => "declare it in the file that /proc/PID/maps shows",
            Self::Overlap => {
                "state it over events that the program keeps in order, such as those of one thread or under one lock"
            }
            Self::Forbidden => "run Onlooker as root",
            Self::TlsWrite => "check again with a peer that reads all that it is sent",
            Self::Cipher => {
                "test what the program reads instead, as secret.no_send_after_read does"
            }
            Self::Memory => "raise --memory-limit, bound any wait with `within`, or use fewer keys",
            Self::Alias => {
                "guard a smaller directory that Onlooker can read, or the place that the link leads to"
            }
            Self::Nesting => "bound the wait with `within`, or split the property",
            Self::Skipped => {
                "run `onlooker doctor`, which says whether the probes can be preempted and how to avoid it; if they cannot, stop any other tool that reads BPF maps"
            }
            Self::TotalMemory => {
                "raise --total-memory-limit, bound any wait with `within`, or use fewer keys"
            }
            Self::Backlog => {
                "try the properties one at a time to find the slow one; or only record, and use `onlooker check` afterwards"
            }
            Self::Unwritten => "record to a faster disk, or to a reader that keeps up",
        }
    }
}

/// A place in a trace where events may be missing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Gap {
    /// Why they are missing.
    pub cause: Missing,
    /// The process whose events are missing. `None` stands for every process.
    pub pid: Option<u32>,
    /// The connection whose events are missing. `None` stands for any events of the process.
    pub conn: Option<u64>,
    /// Whether the process has the server's end of that connection, if that is known.
    pub accepted: Option<bool>,
    /// Whether only events whose `via` is `file` are missing.
    pub only_files: bool,
    /// Nothing is missing up to this time.
    pub time: u64,
    /// How many events were lost, where they could be counted.
    pub lost: u64,
    /// The kinds that may be missing. `None` stands for every kind.
    pub kinds: Option<Vec<Kind>>,
    /// Whether such events may be missing at any later point too.
    pub lasting: bool,
}

impl Gap {
    /// A gap that may hide any event of any process.
    pub fn new(cause: Missing) -> Self {
        let (pid, conn, accepted, kinds) = Default::default();
        Self {
            cause,
            pid,
            conn,
            accepted,
            only_files: false,
            time: 0,
            lost: 0,
            kinds,
            lasting: false,
        }
    }

    /// Whether events of `kind` may be missing.
    pub fn hides(&self, kind: Kind) -> bool {
        self.kinds.as_ref().is_none_or(|kinds| kinds.contains(&kind))
            && (self.conn.is_none() || kind.has_conn())
    }

    /// Whether the gap says that its process has ended, and that the `exit` is missing.
    pub(crate) fn ends_process(&self) -> bool {
        !self.lasting && self.kinds.as_ref().is_some_and(|kinds| kinds.contains(&Kind::Exit))
    }

    pub(crate) fn extent(&self) -> GapExtent {
        match self.conn {
            Some(conn) => GapExtent::Connection(conn, self.accepted),
            None if self.only_files => GapExtent::Files,
            None => GapExtent::Everything,
        }
    }
}

/// The descriptors whose events a gap can hide.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum GapExtent {
    Everything,
    Files,
    /// The connection's `conn` and, if that is known, its `accepted`.
    Connection(u64, Option<bool>),
}

impl GapExtent {
    pub(crate) fn conn(self) -> Option<u64> {
        if let Self::Connection(conn, _) = self { Some(conn) } else { None }
    }

    pub(crate) fn covers(self, other: Self) -> bool {
        self == Self::Everything
            || self == other
            || self.conn().is_some() && self.conn() == other.conn()
    }
}
