//! What the user should know, although it changes no verdict.

/// Something that the user should know, although it changes no verdict.
#[derive(Debug, thiserror::Error)]
pub enum Warning {
    /// A property tests payloads that are ciphertext. Each analyser may give one such warning.
    #[error(
        "`{property}` tests payloads, but traffic of process {pid} looks encrypted with TLS, so those tests cannot match it\n\
         help: {remedy}"
    )]
    Ciphertext {
        /// The property's name.
        property: String,
        /// The process that has the ciphertext.
        pid: u32,
        /// What the user can do.
        remedy: &'static str,
    },
    /// A probe has stopped a process for an event that proved no violation, because another thread's
    /// event came first.
    #[error(
        "pid {pid} was stopped for a call that overlapped another\nhelp: resume it with `kill -CONT {pid}`"
    )]
    Stopped {
        /// The process that the probe has stopped.
        pid: u32,
    },
    /// Time goes backwards in a trace. The message is meant to follow the trace's name.
    #[error(
        "goes back in time, and the events of several processes may be judged in the order of their lines"
    )]
    OutOfOrder,
}
