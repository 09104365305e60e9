//! What the user should know, although it changes no verdict.

#[derive(Debug, thiserror::Error)]
pub(crate) enum Warning {
    /// Each analyser may give one, for another process.
    #[error(
        "`{property}` tests payloads, but traffic of process {pid} looks encrypted with TLS, so those tests cannot match it\n\
         help: {remedy}"
    )]
    Ciphertext { property: String, pid: u32, remedy: &'static str },
    /// The event has brought no violation after all, since another thread's came first.
    #[error(
        "pid {pid} was stopped for a call that overlapped another\nhelp: resume it with `kill -CONT {pid}`"
    )]
    Stopped { pid: u32 },
}
