//! The contents of the maps, and the settings that the probes are loaded with.

use bytemuck::{Pod, Zeroable};

use super::calls;
use super::offsets::Offsets;
use super::record::missed;

/// Constants that user space fills in before it loads the probes.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct ProbeSettings {
    /// The running kernel's layout.
    pub offsets: Offsets,
    /// How many bytes of a payload are copied, at most.
    pub capture: u32,
    /// The size of a ring, in bytes.
    pub ring_size: u32,
    /// How many rings are in use. A tracer's is its id modulo this.
    pub rings: u32,
    /// Non-zero if processes that turn up in the target cgroup are to be followed.
    pub has_cgroup: u32,
    /// Non-zero if probes are placed on functions, OpenSSL's or others.
    pub has_function_probes: u32,
    /// Non-zero if they are placed on OpenSSL's.
    pub has_tls: u32,
    /// Non-zero if a process that gains privileges must not be followed further.
    pub is_restricted: u32,
    /// 1 if the programs that a kernel may preempt are attached through perf events, and otherwise 0.
    pub uses_perf: u32,
    /// The [`calls::Role`] of each system call.
    pub calls: [u8; calls::COUNT as usize],
    /// The shape of each system call.
    pub shapes: [calls::CallShape; calls::COUNT as usize],
}

/// What is to be recorded. Unlike the [`ProbeSettings`], it can change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct CaptureConfig {
    /// The kinds of record, as bits of [`missed::record`]. Forks, execs and exits always are.
    pub records: u64,
    /// [`super::filter::flags::UNUSED`] for each inline property that a reload has taken away.
    pub retired: u64,
    /// Non-zero if a process that violates an inline property is to be stopped.
    pub stops: u64,
    /// Whose calls are timed: one of [`timing`].
    pub timing: u64,
    /// [`super::filter::flags::OUTLINE`] for each inline property that minds the order of threads.
    pub ordered: u64,
    /// How many bytes of a send are copied, at most.
    pub sent: u32,
    /// Likewise for a receive.
    pub received: u32,
    /// Non-zero if files' paths are.
    pub paths: u32,
    /// Non-zero if the program `outcome` is attached, which then takes note of new open files.
    pub outcomes: u32,
    /// Non-zero if the program `transfer` is.
    pub transfers: u32,
    /// Non-zero if calls are to be timed although the program `entering` may not be attached.
    pub enter_detached: u32,
    /// Non-zero if the bytes of each connection are counted.
    pub positions: u64,
}

/// Whose calls say when they began. Each value includes those before it.
pub mod timing {
    /// Nobody's.
    pub const NONE: u64 = 0;
    /// Those of a process that has several threads.
    pub const THREADS: u64 = 1;
    /// Those of every process that is traced.
    pub const ALL: u64 = 2;
}

/// A call that is under way.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct InFlightCall {
    /// The kernel's number for its thread, perhaps with one of the flags. It is 0 in a free place.
    pub owner: u64,
    /// It is 0 while the call waits asleep.
    pub began: u64,
    /// The socket that it writes to, or [`InFlightCall::NO_SOCKET`]. It is 0 until the call has slept.
    pub conn: u64,
}

impl InFlightCall {
    /// The call writes to no socket.
    pub const NO_SOCKET: u64 = u64::MAX;

    /// See [`super::calls::Role::waits`].
    pub const WAITS: u64 = 1 << 32;
    /// It is a call of a function, which outlasts the system calls that it makes.
    pub const FUNCTION: u64 = 1 << 33;
    /// Nothing has shown that it has begun, but it may have, as soon as the last one returned.
    pub const PRESUMED: u64 = 1 << 34;
}

/// The calls of the threads whose numbers have one remainder.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct InFlightRow(pub [InFlightCall; InFlightRow::COLUMNS]);

impl InFlightRow {
    /// How many of these there are.
    pub const ROWS: u32 = 4096;
    /// A further call in one row is not timed.
    pub const COLUMNS: usize = 4;
}

/// How many working areas each CPU has.
pub const SCRATCH_PER_CPU: u32 = 4;

/// The name of each ring's map.
pub const RINGS: [&str; 16] = [
    "RING_0", "RING_1", "RING_2", "RING_3", "RING_4", "RING_5", "RING_6", "RING_7", "RING_8",
    "RING_9", "RING_10", "RING_11", "RING_12", "RING_13", "RING_14", "RING_15",
];

/// What became of a request to follow a running process.
pub mod adoption {
    /// It is followed now.
    pub const ADOPTED: u64 = 0;
    /// It has ended, is a kernel thread, is Onlooker or outside its pid namespace, or is followed already.
    pub const PASSED_OVER: u64 = 1;
    /// It is just being forked, so the fork probe may be about to follow it.
    pub const TOO_YOUNG: u64 = 2;
    /// The map of processes is full.
    pub const NO_ROOM: u64 = 3;
    /// It has privileges that Onlooker's user lacks.
    pub const FORBIDDEN: u64 = 4;
}

/// A traced process. The map of these is keyed by the kernel's own number for the process.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct TracedProcess {
    /// How many of its events were lost.
    pub lost: u64,
    /// What it has lost or cannot show, as bits of [`super::record::missed`]. None is ever cleared.
    pub missed: u64,
    /// When it last began to call exec, if closes are recorded.
    pub exec_attempt: u64,
    /// How many of its threads are in a call that closes descriptors, if closes are recorded.
    pub closers: u64,
    /// The states of its inline properties. See [`super::filter::flags`].
    pub inline: u64,
    /// The tracer that its records go to. It is rewritten together with `serial`, as one word.
    pub tracer: u32,
    /// A number that no other process of this run has.
    pub serial: u32,
    /// Its id in Onlooker's pid namespace.
    pub pid: u32,
    /// The map's key for it.
    pub tgid: u32,
    /// Non-zero while it is still Onlooker's own code, on its way to exec the command.
    pub launching: u16,
    /// A bit for each direction in which a record has shown what looks like TLS, whatever the sieve said.
    pub has_shown_tls: u16,
    /// Non-zero once it has called exec while followed, after which /proc shows another program.
    pub has_execed: u16,
    /// How many of its sessions of OpenSSL, whose ciphertext it carries itself, have no socket yet.
    pub loose_sessions: u16,
}

impl TracedProcess {
    /// Whether its calls are left out.
    #[inline]
    pub fn is_muted(self) -> bool {
        self.launching != 0 || self.missed & missed::ECHO != 0
    }

    /// The entry of one that was already running. If `muted`, its transfers are left out.
    #[inline]
    pub fn adopted(serial: u32, pid: u32, tgid: u32, muted: bool, inline: u64) -> Self {
        let missed = missed::BEGINNING | if muted { missed::ECHO } else { 0 };
        Self { missed, inline, serial, pid, tgid, ..Self::zeroed() }
    }
}

/// State that the probes and user space both read and write, through shared memory.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Control {
    /// The kernel's number for the thread whose next child is the command, or 0.
    pub launcher: u64,
    /// The kernel's number for Onlooker's process.
    pub onlooker: u64,
    /// The result of the last adoption: one of [`adoption`], the serial, and the map's key.
    pub adopted: [u64; 3],
    /// The entry that user space last looked up.
    pub entry: TracedProcess,
    /// Non-zero if there was one.
    pub has_entry: u64,
    /// How deeply Onlooker's pid namespace is nested.
    pub level: u64,
    /// That namespace's address.
    pub namespace: u64,
    /// The address of the inode that user space last asked about.
    pub inode: u64,
    /// Onlooker's root directory, at which paths start: its mount and its directory entry.
    pub root: [u64; 2],
    /// The directory entry above all mounts, which every mount namespace shares.
    pub top: u64,
    /// How many traced processes are alive.
    pub live: u64,
    /// The last serial given to a process.
    pub serials: u64,
    /// The last number given to an open file.
    pub files: u64,
    /// How many connections have begun to have their bytes counted.
    pub origins: u64,
    /// How often bytes have moved without being counted.
    pub uncounted: u64,
    /// How many events were lost, in all.
    pub lost: u64,
    /// How many records were lost, in all.
    pub lost_records: u64,
    /// The kinds of those records, as bits of [`super::record::missed`].
    pub missed: u64,
    /// The probes' clock when user space last asked for it.
    pub clock: u64,
    /// How many processes did not fit in the map.
    pub unfollowed: u64,
    /// How often a program has done nothing because it was already running on that CPU.
    pub collisions: u64,
    /// Non-zero once a call has been timed.
    pub has_timed_calls: u64,
    /// Non-zero once a traced process has had several threads.
    pub has_threads: u64,
}

/// For one CPU, counters that are each odd while a probe that has taken it handles a traced process.
///
/// By waiting for the odd ones to move on, user space learns that every record stamped before a
/// given time is in its ring. This fills a cache line, so that CPUs do not contend.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Activity(pub [u64; 8]);

/// For one ring: non-zero while its reader sleeps, so that the next record has to wake it.
///
/// A wake-up costs the traced process an interrupt, and a busy reader polls. This fills a cache line.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Sleeper(pub [u64; 8]);
