//! Finds out how far time has settled at points within a pass over a ring.
//!
//! A monitor of a process with threads queues each call until every call that overlaps it has come. If it learnt
//! that only at the end of a pass, the queue would outgrow the processor's cache.

use tracer_ebpf::record::Header;

/// How many records lie between two points.
const STRIDE: usize = 16;

/// The earliest times among some records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Earliest {
    /// The earliest time of a record.
    pub(crate) time: u64,
    /// The earliest time at which the call of a record began.
    pub(crate) began: u64,
}

impl Earliest {
    const NONE: Self = Self { time: u64::MAX, began: u64::MAX };

    fn min(self, other: Self) -> Self {
        Self { time: self.time.min(other.time), began: self.began.min(other.began) }
    }
}

/// The times of the records that a pass is going to read.
#[derive(Default)]
pub(super) struct Lookahead {
    /// For each stride, the earliest times in it. Once finished, they are those in it and after it.
    strides: Vec<Earliest>,
    records: usize,
}

impl Lookahead {
    pub(super) fn clear(&mut self) {
        self.strides.clear();
        self.records = 0;
    }

    #[inline]
    pub(super) fn add(&mut self, &Header { time, began, .. }: &Header) {
        if self.records.is_multiple_of(STRIDE) {
            self.strides.push(Earliest::NONE);
        }
        self.records += 1;
        let began = if began == 0 { time } else { began.min(time) };
        if let Some(last) = self.strides.last_mut() {
            *last = last.min(Earliest { time, began });
        }
    }

    pub(super) fn finish(&mut self) {
        let mut later = Earliest::NONE;
        for own in self.strides.iter_mut().rev() {
            later = later.min(*own);
            *own = later;
        }
    }

    /// The earliest times of the records that follow the first `count`, if that is the end of a stride.
    #[inline]
    pub(super) fn after(&self, count: usize) -> Option<Earliest> {
        self.strides.get(count / STRIDE).copied().filter(|_| count.is_multiple_of(STRIDE))
    }
}

#[cfg(test)]
mod tests {
    use bytemuck::Zeroable;

    use super::*;

    #[test]
    fn a_long_call_holds_back_every_point_before_its_record() {
        let mut lookahead = Lookahead::default();
        for index in 0..4 * STRIDE {
            let began = if index == 2 * STRIDE + 3 { 5 } else { 0 };
            lookahead.add(&Header { time: 100 + index as u64, began, ..Header::zeroed() });
        }
        lookahead.finish();
        let at =
            |strides: usize| lookahead.after(strides * STRIDE).map(|own| (own.time, own.began));
        let time = |strides: usize| 100 + (strides * STRIDE) as u64;
        assert_eq!(
            [1, 2, 3, 4].map(at),
            [Some((time(1), 5)), Some((time(2), 5)), Some((time(3), time(3))), None]
        );
        assert_eq!(lookahead.after(STRIDE + 1), None);
    }
}
