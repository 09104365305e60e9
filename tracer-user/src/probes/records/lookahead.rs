//! Finds out how far time has settled at points within a pass over a ring, or within a batch of events.
//!
//! A monitor of overlapping calls queues each call until every call that overlaps it has come. If it learnt that
//! only at the end of a pass, the queue would outgrow the processor's cache.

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
    /// Keeps time from settling at any earlier point.
    pub(crate) const UNKNOWN: Self = Self { time: 0, began: 0 };

    #[inline]
    pub(crate) fn of(time: u64, began: Option<u64>) -> Self {
        Self { time, began: began.map_or(time, |began| began.min(time)) }
    }

    fn min(self, other: Self) -> Self {
        Self { time: self.time.min(other.time), began: self.began.min(other.began) }
    }
}

/// The times of the records that are going to be read. `STRIDE` records lie between two points.
#[derive(Default)]
pub(crate) struct Lookahead<const STRIDE: usize> {
    /// For each stride, the earliest times in it. Once finished, they are those in it and after it.
    strides: Vec<Earliest>,
    records: usize,
}

impl<const STRIDE: usize> Lookahead<STRIDE> {
    pub(crate) fn clear(&mut self) {
        self.strides.clear();
        self.records = 0;
    }

    #[inline]
    pub(crate) fn add(&mut self, times: Earliest) {
        if self.records.is_multiple_of(STRIDE) {
            self.strides.push(Earliest::NONE);
        }
        self.records += 1;
        if let Some(last) = self.strides.last_mut() {
            *last = last.min(times);
        }
    }

    pub(crate) fn finish(&mut self) {
        let mut later = Earliest::NONE;
        for own in self.strides.iter_mut().rev() {
            later = later.min(*own);
            *own = later;
        }
    }

    /// The earliest times of the records that follow the first `count`, if that is the end of a stride.
    #[inline]
    pub(crate) fn after(&self, count: usize) -> Option<Earliest> {
        self.strides.get(count / STRIDE).copied().filter(|_| count.is_multiple_of(STRIDE))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STRIDE: usize = 16;

    #[test]
    fn a_long_call_holds_back_every_point_before_its_record() {
        let mut lookahead = Lookahead::<STRIDE>::default();
        for index in 0..4 * STRIDE {
            lookahead.add(Earliest::of(100 + index as u64, (index == 2 * STRIDE + 3).then_some(5)));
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
