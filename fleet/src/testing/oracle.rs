//! Random formulae, with a reference semantics on infinite traces that shares no code with the monitors.

use std::fmt;

use fastrand::Rng;

/// The name and host of each fact. A round is a byte with one bit for each fact.
pub(crate) const FACTS: [(&str, &str); 4] = [("a0", "a"), ("a1", "a"), ("b", "b"), ("c", "c")];
/// How many futures have to agree for a prefix to have a verdict.
const FUTURES: usize = 3_000;

pub(crate) enum Formula {
    Fact(usize),
    Not(Box<Self>),
    Next(Box<Self>),
    Eventually(Option<u32>, Box<Self>),
    Always(Option<u32>, Box<Self>),
    And(Box<[Self; 2]>),
    Or(Box<[Self; 2]>),
    Until(Option<u32>, Box<[Self; 2]>),
    Unless(Box<[Self; 2]>),
}

/// An infinite trace, in which the rounds from `knot` on repeat for ever.
struct Lasso<'a> {
    rounds: &'a [u8],
    knot: usize,
}

impl Formula {
    pub(crate) fn random(rng: &mut Rng, depth: u32) -> Self {
        let within = rng.bool().then(|| rng.u32(1..3));
        let choice = if depth == 0 { 0 } else { rng.u32(0..12) };
        let mut inner = || Self::random(rng, depth.saturating_sub(1));
        match choice {
            0 => Self::Fact(rng.usize(..FACTS.len())),
            1 => Self::Not(inner().into()),
            2 | 3 => Self::Next(inner().into()),
            4 => Self::Eventually(within, inner().into()),
            5 => Self::Always(within, inner().into()),
            6 | 7 => Self::And([inner(), inner()].into()),
            8 | 9 => Self::Or([inner(), inner()].into()),
            10 => Self::Until(within, [inner(), inner()].into()),
            _ => Self::Unless([inner(), inner()].into()),
        }
    }

    /// A specification with the facts, and a system that checks this formula in rounds of a second.
    pub(crate) fn specification(&self) -> String {
        let facts = FACTS.map(|(name, host)| format!("fact {name} on {host} = exec\n"));
        format!("{}system s round 1s check {self}", facts.concat())
    }

    /// The formula's verdict, and the length of the shortest prefix of `rounds` that decides it.
    pub(crate) fn verdict(&self, rounds: &[u8], rng: &mut Rng) -> Option<(bool, usize)> {
        (0..=rounds.len()).find_map(|length| {
            let mut future = || {
                let (mut all, knot) = (rounds[..length].to_vec(), length + rng.usize(..7));
                // Some futures are rare unless a fact can be mostly true, or mostly false.
                let (usual, is_calm) = (rng.u8(..), rng.bool());
                let noise = |rng: &mut Rng| {
                    rng.u8(..) & if is_calm { rng.u8(..) & rng.u8(..) } else { u8::MAX }
                };
                all.resize_with(knot + rng.usize(1..5), || usual ^ noise(rng));
                self.positions(&Lasso { rounds: &all, knot }) & 1 == 1
            };
            let first = future();
            (0..FUTURES).all(|_| future() == first).then_some((first, length))
        })
    }

    /// A bit for each position of `lasso` from which the formula holds.
    fn positions(&self, lasso: &Lasso<'_>) -> u64 {
        let (last, of) = (lasso.rounds.len() - 1, |inner: &Self| inner.positions(lasso));
        let all = u64::MAX >> (63 - last);
        let next = |later: u64| later >> 1 | (later >> lasso.knot & 1) << last;
        let until = |within: &Option<u32>, hold: u64, goal: u64| {
            (0..within.unwrap_or(all.count_ones())).fold(goal, |later, _| goal | hold & next(later))
        };
        match self {
            Self::Fact(fact) => lasso
                .rounds
                .iter()
                .rfold(0, |later, round| later << 1 | u64::from(round >> fact & 1)),
            Self::Not(inner) => all ^ of(inner),
            Self::Next(inner) => next(of(inner)),
            Self::Eventually(within, inner) => until(within, all, of(inner)),
            Self::Always(within, inner) => all ^ until(within, all, all ^ of(inner)),
            Self::And(both) => of(&both[0]) & of(&both[1]),
            Self::Or(both) => of(&both[0]) | of(&both[1]),
            Self::Until(within, both) => until(within, of(&both[0]), of(&both[1])),
            Self::Unless(both) => {
                let [hold, goal] = both.each_ref().map(of);
                until(&None, hold, goal) | all ^ until(&None, all, all ^ hold)
            }
        }
    }
}

impl fmt::Display for Formula {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bound = |within: &Option<u32>| {
            within.map(|rounds| format!(" within {rounds}s")).unwrap_or_default()
        };
        match self {
            Self::Fact(fact) => f.write_str(FACTS[*fact].0),
            Self::Not(inner) => write!(f, "(not {inner})"),
            Self::Next(inner) => write!(f, "(next {inner})"),
            Self::Eventually(within, inner) => write!(f, "(eventually{} {inner})", bound(within)),
            Self::Always(within, inner) => write!(f, "(always{} {inner})", bound(within)),
            Self::And(both) => write!(f, "({} and {})", both[0], both[1]),
            Self::Or(both) => write!(f, "({} or {})", both[0], both[1]),
            Self::Until(within, both) => {
                write!(f, "({} until{} {})", both[0], bound(within), both[1])
            }
            Self::Unless(both) => write!(f, "({} unless {})", both[0], both[1]),
        }
    }
}
