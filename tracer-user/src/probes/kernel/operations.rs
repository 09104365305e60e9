//! The system call that each operation of `io_uring` stands for.

use monitor::Kind;
use monitor::internal::row::{BlindSpot, EventSource};
use tracer_ebpf::calls::Role;
use tracer_ebpf::operations::{COUNT, Memory, Operation, field};

use super::calls;
use crate::probes::kinds::records_where;

/// The operations in the order of `enum io_uring_op`, ten to a line. Each is given as the system call that does
/// the same. `-` only waits, or manages the ring, and `?` can do anything, as can any later operation.
const OPERATIONS: &str = "
    - readv writev fsync read write - - sync_file_range sendmsg
    recvmsg - - accept4 - - connect fallocate openat close
    - statx read write - - sendto recvfrom openat2 -
    splice - - tee shutdown renameat2 unlinkat mkdirat symlinkat linkat
    - fsetxattr setxattr fgetxattr getxattr socket ? sendto sendmsg read
    waitid - - - dup ftruncate bind listen recvfrom -
    readv writev pipe2 - ?";

/// The operations that are followed, each with the fields of its entry that are the arguments of its call: the
/// descriptor, offset, address, length, flags and index. `_` is an argument that it lacks. The mark after a field
/// says that it points to a string (`$`), to bytes (`#`) or iovecs (`*`) that the next argument counts, or to a
/// message (`@`) that has a destination (`>`).
const ARGUMENTS: [(&[usize], &str); 20] = [
    (&[1, 2], "d a* l"),
    (&[3, 19], "d"),
    (&[4, 5, 22, 23], "d a l"),
    (&[8], "d o l f"),
    (&[9], "d a@> f"),
    (&[10], "d a@ f"),
    (&[13], "d a o f"),
    (&[16, 56], "d a# o"),
    (&[17], "d l o a"),
    (&[18], "d a$ f l"),
    (&[21], "d a$ f l o"),
    (&[26], "d a l f o# i"),
    (&[27], "d a l f _ _"),
    (&[28], "d a$ o# l"),
    (&[35, 39], "d a$ l o$ f"),
    (&[36], "d a$ f"),
    (&[37], "d a$ l"),
    (&[38], "a$ d o$"),
    (&[55], "d o"),
    (&[57], "d l"),
];

/// The bits of an entry's `ioprio` that make an operation on a socket other than its call. The rest only say when
/// to poll. For a file, the field is a priority.
fn modes(name: &str) -> u16 {
    match name {
        "accept4" => !0b110,
        "sendmsg" | "recvmsg" | "sendto" | "recvfrom" => !0b1,
        _ => 0,
    }
}

/// Whether the system call `name` can give an event of `kind`.
fn can_give(name: &str, role: Role, kind: Kind) -> bool {
    match (kind, kind.row().source) {
        (_, EventSource::Arguments(calls)) => calls.iter().any(|call| call.names.contains(&name)),
        (Kind::Send, _) => role.is_transfer() && !role.waits(),
        (Kind::Recv | Kind::Eof, _) => role.is_transfer() && role.waits() || role == Role::Splice,
        (Kind::Open, _) => role.opens(),
        (Kind::Close, _) => role.closes() || role == Role::Shutdown,
        // A send can open a connection, with TCP Fast Open.
        (Kind::Connect, _) => matches!(role, Role::Connect | Role::SendTo | Role::SendMessage),
        (Kind::Accept, _) => role == Role::Accept,
        (Kind::Reap, _) => role == Role::WaitForId,
        _ => true,
    }
}

/// The records that the operation with this `number` can hide.
fn hidden_by(number: usize) -> u64 {
    let name = OPERATIONS.split_whitespace().nth(number).unwrap_or("?");
    let role = if name.len() > 1 { calls::role(name) } else { Role::Other };
    records_where(|kind| {
        kind.row().hidden_by.contains(&BlindSpot::AsyncIo)
            && (name == "?" || name != "-" && can_give(name, role, kind))
    })
}

fn describe(number: usize) -> Operation {
    let mut own = Operation { records: bytemuck::cast(hidden_by(number)), ..Operation::default() };
    let name = OPERATIONS.split_whitespace().nth(number).unwrap_or("?");
    let arguments = ARGUMENTS.iter().find(|(numbers, _)| numbers.contains(&number));
    let Some(((_, arguments), call)) = arguments.zip(calls::number(name)) else { return own };
    (own.call, own.modes) = (call + 1, modes(name));
    let mut memory = own.memory.iter_mut();
    for (position, word) in (0..).zip(arguments.split(' ')) {
        own.arguments[usize::from(position)] = match word.as_bytes()[0] {
            b'd' => field::FD,
            b'o' => field::OFFSET,
            b'a' => field::ADDRESS,
            b'l' => field::LEN,
            b'f' => field::FLAGS,
            b'i' => field::INDEX,
            _ => field::NONE,
        };
        for (mark, next) in word.bytes().skip(1).zip(&mut memory) {
            let form = match mark {
                b'$' => Memory::STRING,
                b'#' => Memory::BYTES,
                b'*' => Memory::IOVECS,
                b'@' => Memory::MESSAGE,
                _ => Memory::DESTINATION,
            };
            *next = Memory { form, argument: position };
        }
    }
    own
}

pub(super) fn table() -> [Operation; COUNT as usize] {
    std::array::from_fn(describe)
}

#[cfg(test)]
mod tests {
    use tracer_ebpf::operations::{FSYNC, POLL, READ, UNKNOWN, WRITE, has_one_descriptor};

    use super::*;
    use crate::probes::kinds::{self, lost_kinds};

    fn kinds_of(number: u32) -> String {
        let kinds = lost_kinds(hidden_by(number as usize));
        kinds.iter().map(|kind| kind.name()).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn each_operation_hides_what_its_system_call_gives() {
        for (number, expected) in [
            (POLL, ""),
            (FSYNC, "fail fsync"),
            (READ, "recv eof fail"),
            (WRITE, "send fail modify"),
            (9, "send connect fail"),
            (13, "accept fail"),
            (18, "open fail"),
            (19, "close fail"),
            (29, ""),
            (30, "send recv eof fail modify"),
            (35, "fail rename"),
            (36, "fail unlink"),
            (50, "fail reap"),
            (55, "fail truncate"),
            (57, "fail listen"),
        ] {
            assert_eq!(kinds_of(number), expected, "{number}");
        }
        let all = kinds::hidden_by(BlindSpot::AsyncIo);
        for number in [46, 64, 65, UNKNOWN] {
            assert_eq!(lost_kinds(hidden_by(number as usize)), all, "{number}");
        }
    }

    #[test]
    fn only_reads_writes_and_syncs_are_confined_to_their_descriptors() {
        let all = (0..).zip(OPERATIONS.split_whitespace());
        let names: Vec<_> = all.filter(|own| has_one_descriptor(own.0)).map(|own| own.1).collect();
        assert_eq!(names.join(" "), "readv writev fsync read write read write readv writev");
    }

    #[test]
    fn every_operation_has_the_name_of_a_call() {
        let known: Vec<_> = (0..tracer_ebpf::calls::COUNT).filter_map(calls::name).collect();
        let mut names = OPERATIONS.split_whitespace().filter(|name| name.len() > 1);
        assert_eq!(names.find(|name| !known.contains(name)), None);
    }
}
