//! The contents of the maps, and the settings that the probes are loaded with.

use bytemuck::{Pod, Zeroable};

use super::calls;
use super::offsets::Offsets;
use super::operations::{self, Hidden, Operation};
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
    /// How many bytes a probe may write from one scratch buffer before it asks again how full a ring is.
    pub ring_credit: u32,
    /// How many rings are in use. A tracer's ring is the tracer's id modulo this number.
    pub rings: u32,
    /// Non-zero if processes that turn up in the target cgroup are to be followed.
    pub has_cgroup: u32,
    /// Non-zero if probes are placed on functions, declared ones or those of TLS.
    pub has_function_probes: u32,
    /// Non-zero if probes are placed on the functions of TLS libraries.
    pub has_tls: u32,
    /// Non-zero if a process that gains privileges must not be followed further.
    pub is_restricted: u32,
    /// 1 if the programs that a kernel may preempt are attached through perf events, and otherwise 0.
    pub uses_perf: u32,
    /// The id in the kernel's BTF of a structure of two 64-bit integers, if the probes can cast an address
    /// to that. Otherwise it is 0, and they read kernel memory through a helper.
    pub words_type: u32,
    /// The kernel's `DCACHE_MOUNTED`, which marks a directory entry that has something mounted on it.
    pub mounted_flag: u32,
    /// How many nanoseconds one tick of the kernel's clock takes.
    pub tick: u32,
    /// Non-zero if the kernel has the tracepoints of `io_uring`.
    pub sees_submissions: u32,
    /// Non-zero if the records of the programs `outcome` and `transfer` can ever be wanted. The verifier skips the
    /// copy of their code for `io_uring` otherwise, which shortens the start.
    pub has_outcomes: u32,
    /// See `has_outcomes`.
    pub has_transfers: u32,
    /// The operations of `io_uring`, by their numbers.
    pub operations: [Operation; operations::COUNT as usize],
    /// The [`calls::Role`] of each system call.
    pub calls: [u8; calls::COUNT as usize],
    /// The shape of each system call.
    pub shapes: [calls::CallShape; calls::COUNT as usize],
}

/// What the probes are to record. Unlike the [`ProbeSettings`], this can change while they run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Pod, Zeroable)]
#[repr(C)]
pub struct CaptureConfig {
    /// The kinds of record to write, as bits of [`missed::record`]. Forks, execs and exits are
    /// always written.
    pub records: u64,
    /// [`super::filter::flags::UNUSED`] for each inline property that a reload has taken away.
    pub retired: u64,
    /// Non-zero if a process that violates an inline property is to be stopped.
    pub stops: u64,
    /// Whose calls are timed: one of [`timing`].
    pub timing: u64,
    /// [`super::filter::flags::OUTLINE`] for each order-sensitive inline property.
    pub ordered: u64,
    /// A bit for each of the first 128 errors. If it is clear, a call that fails so is not recorded.
    pub errors: [u64; 2],
    /// Non-zero if the closes of descriptors other than sockets are recorded too.
    pub file_closes: u64,
    /// How often these settings have been made. A property that a reload adds must learn of the writes to a
    /// file that was already being written.
    pub version: u64,
    /// Non-zero if an `open` records the path that it was given.
    pub given_paths: u32,
    /// Non-zero if an exec records which descriptors are open.
    pub exec_descriptors: u32,
    /// How many bytes of a send are copied, at most.
    pub sent: u32,
    /// How many bytes of a receive are copied, at most.
    pub received: u32,
    /// Non-zero if the paths of files are copied.
    pub paths: u32,
    /// Non-zero if the program `outcome` is attached, which then takes note of new open files.
    pub outcomes: u32,
    /// Non-zero if the program `transfer` is attached.
    pub transfers: u32,
    /// Non-zero if calls are to be timed although the program `entering` may not be attached.
    pub enter_detached: u32,
    /// Non-zero if the bytes of each connection are counted.
    pub positions: u32,
    /// Non-zero if the bodies of HTTP messages are copied too.
    pub bodies: u32,
    /// Non-zero if an accept, a receive and a close say what has waited in a server's socket.
    pub waits: u32,
    /// Non-zero if the programs for `io_uring` were attached only for a reload.
    pub missed_submissions: u32,
}

/// This much of a payload is kept even where no test reads it, for the explanation of a verdict.
pub const SHOWN: u32 = 256;

/// Which processes have the start of their calls timed. Each value includes the values before it.
pub mod timing {
    /// No call is timed.
    pub const NONE: u64 = 0;
    /// The calls of processes that have several threads are timed.
    pub const THREADS: u64 = 1;
    /// The calls that can send are timed too, since an answer counts from the start of its write.
    pub const SENDS: u64 = 2;
    /// The calls of every traced process are timed.
    pub const ALL: u64 = 3;
}

/// A call that is under way.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct InFlightCall {
    /// The kernel's id for the calling thread, perhaps with one of the flags. It is 0 in a free entry. A goroutine or an
    /// operation of `io_uring` has an id that no thread has, and its process's id above the flags.
    pub owner: u64,
    /// When the call began, or 0 while the call sleeps and has had no effect yet.
    pub began: u64,
    /// The socket that the call writes to, or [`InFlightCall::NO_SOCKET`]. It is 0 until the call
    /// has slept.
    pub conn: u64,
}

impl InFlightCall {
    /// The call writes to no socket.
    pub const NO_SOCKET: u64 = u64::MAX;

    /// See [`super::calls::Role::waits`].
    pub const WAITS: u64 = 1 << 32;
    /// This is a function call, which outlasts the system calls that the function makes.
    pub const FUNCTION: u64 = 1 << 33;
    /// The call was not seen to begin, but may have begun as soon as the thread's last call returned.
    pub const PRESUMED: u64 = 1 << 34;
}

/// The in-flight calls of the threads whose ids are equal modulo [`InFlightRow::ROWS`].
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct InFlightRow(pub [InFlightCall; InFlightRow::COLUMNS]);

impl InFlightRow {
    /// How many rows the table has.
    pub const ROWS: u32 = 4096;
    /// How many calls fit in a row. A call that finds its row full is not timed.
    pub const COLUMNS: usize = 4;
}

/// `PID_MAX_LIMIT`, which is the size of the bitmaps of processes.
pub const PROCESS_IDS: u32 = 1 << 22;

/// How many scratch buffers each CPU has.
pub const SCRATCH_PER_CPU: u32 = 4;

/// The name of each ring's map.
pub const RINGS: [&str; 16] = [
    "RING_0", "RING_1", "RING_2", "RING_3", "RING_4", "RING_5", "RING_6", "RING_7", "RING_8",
    "RING_9", "RING_10", "RING_11", "RING_12", "RING_13", "RING_14", "RING_15",
];

/// What became of a request to follow a running process.
pub mod adoption {
    /// The process is followed now.
    pub const ADOPTED: u64 = 0;
    /// The process has ended, is a kernel thread, is Onlooker, is outside Onlooker's pid namespace,
    /// or is followed already.
    pub const PASSED_OVER: u64 = 1;
    /// The process is still being forked, so the fork probe may be about to follow it.
    pub const TOO_YOUNG: u64 = 2;
    /// The map of processes is full.
    pub const NO_ROOM: u64 = 3;
    /// The process has privileges that Onlooker's user lacks.
    pub const FORBIDDEN: u64 = 4;
}

/// A traced process. The map of these is keyed by the kernel's own number for the process.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct TracedProcess {
    /// How many of the process's events were lost.
    pub lost: u64,
    /// What the process's records may lack, as bits of [`super::record::missed`]. No bit is ever
    /// cleared.
    pub missed: u64,
    /// When the process last began to call exec, if closes are recorded.
    pub exec_attempt: u64,
    /// How many of its threads are in a call that closes descriptors, if closes are recorded.
    pub closers: u64,
    /// The states of its inline properties. See [`super::filter::flags`].
    pub inline: u64,
    /// What its submitted operations have been reported to hide.
    pub hidden: Hidden,
    /// How many of its followed operations may have had an effect but have not completed.
    pub unfinished: u64,
    /// The events that any such operation so far could give, as bits of [`missed::record`].
    pub unfinished_records: u64,
    /// The kernel address of its `signal_struct`, which lists its threads.
    pub signal: u64,
    /// The tracer that its records go to. It is rewritten together with `serial`, as one word.
    pub tracer: u32,
    /// A number that no other process of this run has.
    pub serial: u32,
    /// Its id in Onlooker's pid namespace.
    pub pid: u32,
    /// The kernel's own id for the process, which is its key in the map.
    pub tgid: u32,
    /// Non-zero while the process still runs Onlooker's own code, before it execs the command.
    pub launching: u16,
    /// A bit for each direction in which a transfer that looks like TLS has been recorded, whatever
    /// the filter decided.
    pub has_shown_tls: u16,
    /// Non-zero once the process has called exec while followed, after which /proc shows another
    /// program.
    pub has_execed: u16,
    /// Non-zero if its goroutines or its operations may have entries among the calls that are under way.
    pub has_threadless_calls: u8,
    /// Non-zero if it can move plaintext through a session without calling the probed functions.
    pub has_tls_bypass: u8,
}

impl TracedProcess {
    /// Whether the process's calls are left unrecorded.
    #[inline]
    pub fn is_muted(self) -> bool {
        self.launching != 0 || self.missed & missed::ECHO != 0
    }

    /// The entry for a process that was already running. If `muted`, its transfers are left out.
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
    /// Non-zero if the last look-up found an entry.
    pub has_entry: u64,
    /// How deeply Onlooker's pid namespace is nested.
    pub level: u64,
    /// The kernel address of Onlooker's pid namespace.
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
    /// How often the map of open files has changed. A new file takes its number from this.
    pub files: u64,
    /// How many connections have begun to have their bytes counted.
    pub origins: u64,
    /// How often bytes have moved without being counted.
    pub uncounted: u64,
    /// How many calls have synced files.
    pub syncs: u64,
    /// How many events were lost, in all.
    pub lost: u64,
    /// How many records were lost, in all.
    pub lost_records: u64,
    /// The kinds of the lost records, as bits of [`super::record::missed`].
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
    /// A bit for each [`InFlightRow`] that has ever had a call, so that user space can skip the others.
    pub used_rows: [u64; InFlightRow::ROWS as usize / 64],
}

/// One CPU's activity counters. A counter is odd while a probe holds it to handle a traced process.
///
/// By waiting for the odd counters to change, user space learns that every record stamped before a
/// given time is in its ring. This fills a cache line, so that CPUs do not contend.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Activity(pub [u64; 8]);

/// When the reader of one ring is to be woken. A wake-up costs the traced process an interrupt, so a busy
/// reader polls.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct WakeupRequest {
    /// Non-zero while the reader sleeps, so that the next record has to wake it.
    pub on_record: u64,
    /// Non-zero while the reader pauses between polls, so that a burst has to wake it before the ring is full.
    pub on_burst: u64,
    /// Fills the cache line.
    pub padding: [u64; 6],
}
