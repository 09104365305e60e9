//! Whether resident memory stays flat.

use std::fmt;

use crate::median;

/// By how many kilobytes the last quarter of a soak may exceed the second. The first is the warm-up.
const GROWTH: f64 = 1024.0;
/// By how many kilobytes any one sample may exceed the second quarter.
const SPIKE: f64 = 16.0 * 1024.0;

/// Kilobytes, at even intervals.
#[derive(Default)]
pub(super) struct Samples(Vec<f64>);

impl Samples {
    pub(super) fn push(&mut self, kilobytes: u32) {
        self.0.push(kilobytes.into());
    }

    pub(super) fn is_flat(&self) -> bool {
        self.quarter(3) - self.quarter(1) <= GROWTH && self.peak() - self.quarter(1) <= SPIKE
    }

    /// The median of a quarter, counted from 0.
    fn quarter(&self, index: usize) -> f64 {
        let bound = |index| self.0.len() * index / 4;
        median(self.0[bound(index)..bound(index + 1)].iter().copied())
    }

    fn peak(&self) -> f64 {
        self.0.iter().copied().fold(0.0, f64::max)
    }
}

impl fmt::Display for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [first, second, third, last] = [0, 1, 2, 3].map(|index| self.quarter(index));
        let (peak, count) = (self.peak(), self.0.len());
        write!(f, "resident memory by quarter was {first}, {second}, {third} and {last} KB, ")?;
        write!(f, "and at most {peak} KB in {count} samples")
    }
}

#[cfg(test)]
mod tests {
    use super::Samples;

    fn is_flat(kilobytes: impl Fn(u32) -> u32) -> bool {
        Samples((0..100).map(|second| kilobytes(second).into()).collect()).is_flat()
    }

    #[test]
    fn a_warm_up_is_flat_but_a_leak_or_a_spike_is_not() {
        assert!(is_flat(|second| 30_000 + 500 * second.min(20)));
        assert!(!is_flat(|second| 30_000 + 30 * second));
        assert!(!is_flat(|second| if second == 60 { 90_000 } else { 30_000 }));
        assert!(!Samples::default().is_flat());
    }
}
