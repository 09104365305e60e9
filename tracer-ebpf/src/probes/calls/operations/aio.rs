//! Kernel AIO, which has no tracepoint for its completions. None of its operations is followed.

use tracer_ebpf::operations;

use super::{add_hidden, report_hidden};
use crate::base::kernel::{file_at, read_user, repeat_with};
use crate::base::once::verified_once;
use crate::base::tracee::Tracee;

/// The offsets of `aio_lio_opcode` and of `aio_fildes` in a `struct iocb`.
const OPCODE: u64 = 16;
const DESCRIPTOR: u64 = 20;

/// Takes the return of `io_submit`, which has taken `count` requests. Its pointers have `word` bytes.
#[inline(always)]
pub(in crate::calls) fn submitted(tracee: &Tracee, count: u32, word: u32) {
    add_requests(tracee, count, word);
    report_hidden(tracee);
}

verified_once! {
    fn add_requests(tracee: &Tracee, count: u32, word: u32) {
        let scratch = tracee.scratch();
        (scratch.hidden.anywhere, scratch.hidden.in_files, scratch.transfer.word) = (0, 0, word);
        repeat_with(count, add_request, tracee);
    }
}

extern "C" fn add_request(index: u32, tracee: &Tracee) -> u64 {
    let scratch = tracee.scratch();
    let (word, [_, _, requests, ..]) = (scratch.transfer.word, scratch.arguments);
    let place = requests + u64::from(index) * u64::from(word);
    let request = if word == 4 {
        read_user::<u32>(place).map_or(0, u64::from)
    } else {
        read_user(place).unwrap_or(0)
    };
    let number = match read_user::<u16>(request + OPCODE).unwrap_or(u16::MAX) {
        0 | 7 => operations::READ,
        1 | 8 => operations::WRITE,
        2 | 3 => operations::FSYNC,
        5 => operations::POLL,
        _ => operations::UNKNOWN,
    };
    add_hidden(scratch, number, file_at(read_user(request + DESCRIPTOR).unwrap_or(u32::MAX)));
    0
}
