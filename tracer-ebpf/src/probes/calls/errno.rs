//! The errors that the probes tell apart.

pub(super) const EINTR: u16 = 4;
pub(super) const EBADF: u16 = 9;
pub(super) const EINVAL: u16 = 22;
pub(super) const EPIPE: u16 = 32;
pub(super) const ECONNRESET: u16 = 104;
pub(super) const EALREADY: u16 = 114;
pub(super) const EINPROGRESS: u16 = 115;
pub(super) const ECANCELED: u16 = 125;
/// This and the errors after it ask for the call to be restarted, and no process sees them.
pub(super) const ERESTARTSYS: u16 = 512;
pub(super) const ERESTARTNOHAND: u16 = 514;
pub(super) const ERESTART_RESTARTBLOCK: u16 = 516;

const MAX_ERRNO: i64 = 4095;

/// The error that a call's result stands for, or 0.
#[inline(always)]
pub(super) fn errno(result: i64) -> u16 {
    if (-MAX_ERRNO..0).contains(&result) { result.unsigned_abs() as u16 } else { 0 }
}
