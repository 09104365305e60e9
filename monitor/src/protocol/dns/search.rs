//! A resolver tries a name under each domain of its search list, so most of its failed tries are no failed look-up.

use std::collections::VecDeque;

use domain::base::iana::Rtype;

use crate::event::Value;

/// How many names that have got an address are remembered, and for how many nanoseconds.
const FOUND_LIMIT: usize = 16;
const FOUND_SPAN: u64 = 1_000_000_000;

/// Where a name stands in the resolver's search list.
#[derive(Clone, Copy, Debug)]
pub(super) struct Search {
    /// The length of the name without the longest domain of the list that it ends in.
    pub(super) base: usize,
    /// Whether that is the last domain, or there is none. A resolver's last try is one of these two.
    pub(super) may_be_last: bool,
}

impl Search {
    pub(super) fn of(host: &[u8], domains: Value<'_>) -> Option<Self> {
        let Value::List(domains) = domains else { return None };
        let without = |domain| {
            host.strip_suffix(domain).and_then(|rest| rest.strip_suffix(b".")).unwrap_or(host).len()
        };
        let (base, last) = domains
            .items()
            .map(without)
            .fold(None, |so_far, len| Some((so_far.map_or(len, |(base, _)| len.min(base)), len)))?;
        Some(Self { base, may_be_last: base == last })
    }
}

/// The names for which a socket has most recently received an address. Some resolvers search for IPv4 and for
/// IPv6 separately, so one search can go on and fail after the other has succeeded.
#[derive(Debug, Default)]
pub(super) struct Found(VecDeque<(Vec<u8>, Rtype, u64)>);

impl Found {
    pub(super) fn add(&mut self, host: &[u8], record: Rtype, time: u64) {
        let oldest = if self.0.len() < FOUND_LIMIT { None } else { self.0.pop_front() };
        let mut name = oldest.map(|(name, ..)| name).unwrap_or_default();
        host.clone_into(&mut name);
        self.0.push_back((name, record, time));
    }

    /// Whether a try of `base` has just got an address of the other version than `record`.
    pub(super) fn has_other_version(&self, base: &[u8], record: Rtype, now: u64) -> bool {
        let is_try = |name: &[u8]| matches!(name.strip_prefix(base), Some([] | [b'.', ..]));
        [Rtype::A, Rtype::AAAA].contains(&record)
            && self.0.iter().any(|(name, own, time)| {
                *own != record && now.saturating_sub(*time) <= FOUND_SPAN && is_try(name)
            })
    }

    pub(super) fn heap_size(&self) -> usize {
        self.0.iter().map(|own| size_of_val(own) + own.0.capacity()).sum()
    }
}
