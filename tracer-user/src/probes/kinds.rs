//! How the table of kinds maps to the probes' records, and to the bits that report their loss.

use monitor::internal::row::BlindSpot;
use monitor::{Kind, Missing};
use tracer_ebpf::record::{kind, missed};

/// The probes number the kinds as the table does.
const _: () = {
    let same = [
        (kind::LAUNCH, Kind::Init),
        (kind::FORK, Kind::Fork),
        (kind::EXEC, Kind::Exec),
        (kind::EXIT, Kind::Exit),
        (kind::SEND, Kind::Send),
        (kind::RECV, Kind::Recv),
        (kind::OPEN, Kind::Open),
        (kind::CLOSE, Kind::Close),
        (kind::CONNECT, Kind::Connect),
        (kind::EOF, Kind::Eof),
        (kind::FAIL, Kind::Fail),
        (kind::SIGNAL, Kind::Signal),
        (kind::CALL, Kind::Call),
        (kind::RETURN, Kind::Return),
        (kind::REAP, Kind::Reap),
    ];
    let mut index = 0;
    while index < same.len() {
        assert!(same[index].0 == same[index].1 as u32);
        index += 1;
    }
    assert!(Kind::ALL.len() <= kind::EVENTS as usize);
};

/// The kind of event that a kind of record stands for, if it stands for one.
#[inline]
pub(crate) fn kind_of(record: u32) -> Option<Kind> {
    Kind::ALL.get(record as usize).copied()
}

/// The records of the kinds that pass `test`, as bits of [`missed`].
pub(crate) fn records_where(test: impl Fn(Kind) -> bool) -> u64 {
    let kinds = Kind::ALL.iter().filter(|&&kind| test(kind));
    kinds.fold(0, |all, &kind| all | missed::record(kind as u32))
}

/// The kinds of event that these bits of [`missed`] say were lost.
pub(crate) fn lost_kinds(records: u64) -> Vec<Kind> {
    Kind::ALL.iter().copied().filter(|&kind| records & missed::record(kind as u32) != 0).collect()
}

/// Each blind spot, with the bit of [`missed`] that reports it and the cause of its gap.
pub(crate) const BLIND_SPOTS: [(BlindSpot, u64, Missing); 5] = [
    (BlindSpot::UnfollowedChild, missed::CHILD, Missing::Unfollowed),
    (BlindSpot::AsyncIo, missed::ASYNC_IO, Missing::AsyncIo),
    (BlindSpot::UndecodedTransfer, missed::UNDECODED, Missing::Syscall),
    (BlindSpot::ForeignAbi, missed::FOREIGN_ABI, Missing::Syscall),
    (BlindSpot::Echo, missed::ECHO, Missing::Echo),
];

pub(crate) fn hidden_by(spot: BlindSpot) -> Vec<Kind> {
    Kind::ALL.iter().copied().filter(|kind| kind.row().hidden_by.contains(&spot)).collect()
}
