//! When the workers are created, and how many requests each gets.

use std::time::Duration;

use anyhow::Result;
use rand::Rng;
use rand_distr::{Distribution, LogNormal, Normal, Poisson};

/// The wall-clock time of one instant of the timeline.
const PERIOD: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Profile {
    /// A Poisson number of workers at each instant
    Steady,
    /// A normal distribution around the middle of the timeline
    Pulse,
    /// A log-normal distribution, with its spike near the start
    Burst,
}

#[derive(Clone, Copy, clap::Args)]
pub(super) struct Parameters {
    /// How many workers there are in all
    #[arg(long, default_value_t = 4_000)]
    pub(super) workers: u32,
    /// The mean number of requests for each
    #[arg(long, default_value_t = 100)]
    pub(super) requests: u32,
    /// The mean number of new workers a second
    #[arg(long, default_value_t = 500)]
    pub(super) rate: u32,
    /// The probability that the master sends a request, when it could
    #[arg(long, default_value_t = 0.9, value_parser = probability)]
    pub(super) send: f64,
    /// The probability that it takes a response, when it could
    #[arg(long, default_value_t = 0.9, value_parser = probability)]
    pub(super) recv: f64,
    /// Fixes the schedule and the batches
    #[arg(long, default_value_t = 1)]
    pub(super) seed: u64,
}

fn probability(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|&value| 0.0 < value && value <= 1.0)
        .ok_or("expected a number above 0, up to 1")
}

#[derive(Clone, Copy, clap::Args)]
pub(crate) struct Model {
    pub(super) profile: Profile,
    #[command(flatten)]
    pub(super) parameters: Parameters,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Task {
    pub(super) start: Duration,
    pub(super) requests: u32,
}

#[expect(
    clippy::cast_possible_truncation,
    clippy::cast_sign_loss,
    reason = "the samples are small, and the cast saturates"
)]
fn whole(sample: f64) -> u32 {
    sample as u32
}

impl Model {
    pub(super) fn arguments(self) -> Vec<String> {
        let Parameters { workers, requests, rate, send, recv, seed } = self.parameters;
        let profile = format!("{:?}", self.profile).to_lowercase();
        let line = format!(
            "master {profile} --workers={workers} --requests={requests} --rate={rate} --send={send} --recv={recv} --seed={seed}"
        );
        line.split(' ').map(str::to_owned).collect()
    }

    /// One for each worker, in order. Those of an instant are spread over its period.
    pub(super) fn tasks(self, random: &mut impl Rng) -> Result<Vec<Task>> {
        let mean = f64::from(self.parameters.requests);
        let (batch, jitter) = (Normal::new(mean, 0.02 * mean)?, Normal::new(1.0, 0.1)?);
        let mut tasks = Vec::new();
        for (instant, count) in (0..).zip(self.counts(random)?) {
            let mut offset = 0.0_f64;
            for _ in 0..count {
                let start = PERIOD * instant + PERIOD.mul_f64(offset.clamp(0.0, 1.0));
                tasks.push(Task { start, requests: whole(batch.sample(random).round()).max(1) });
                offset += jitter.sample(random) / f64::from(count);
            }
        }
        Ok(tasks)
    }

    /// How many workers are created at each instant.
    fn counts(self, random: &mut impl Rng) -> Result<Vec<u32>> {
        let Parameters { workers, rate, .. } = self.parameters;
        let each = f64::from(rate) * PERIOD.as_secs_f64();
        let (arrivals, length) = (Poisson::new(each)?, (f64::from(workers) / each).ceil());
        // The spread is a quarter of the timeline and the pinch all of it, as in the thesis.
        let (middle, pinch) = (length / 2.0, length);
        let (pulse, burst) =
            (Normal::new(middle, length / 4.0)?, LogNormal::from_mean_cv(middle, pinch / middle)?);
        let (mut counts, mut left) = (Vec::new(), workers);
        while left > 0 {
            let instant = match self.profile {
                Profile::Steady => {
                    let count = whole(arrivals.sample(random)).min(left);
                    counts.push(count);
                    left -= count;
                    continue;
                }
                Profile::Pulse => pulse.sample(random),
                Profile::Burst => burst.sample(random),
            };
            if (0.0..length).contains(&instant) {
                counts.resize(whole(length) as usize, 0);
                counts[whole(instant) as usize] += 1;
                left -= 1;
            }
        }
        Ok(counts)
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::SmallRng;

    use super::*;

    #[test]
    fn each_profile_has_its_shape_and_follows_its_seed() {
        let parameters = Parameters {
            workers: 10_000,
            requests: 100,
            rate: 1_000,
            send: 0.9,
            recv: 0.9,
            seed: 1,
        };
        let tasks =
            |profile| Model { profile, parameters }.tasks(&mut SmallRng::seed_from_u64(1)).unwrap();
        // The shares of the first and the third fifth of ten seconds, by each distribution.
        for (profile, shares) in [
            (Profile::Steady, [0.2, 0.2]),
            (Profile::Pulse, [0.097, 0.326]),
            (Profile::Burst, [0.529, 0.12]),
        ] {
            let (all, again) = (tasks(profile), tasks(profile));
            assert!(all == again && all.len() == 10_000 && all.is_sorted_by_key(|task| task.start));
            for (fifth, share) in [0, 2].into_iter().zip(shares) {
                let count = all.iter().filter(|task| task.start.as_secs() / 2 == fifth).count();
                assert!(
                    (count as f64 / 1e4 - share).abs() < 0.02,
                    "{profile:?} has {count} in fifth {fifth}"
                );
            }
        }
    }
}
