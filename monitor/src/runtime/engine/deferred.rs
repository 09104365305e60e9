//! Keeps the requests of a [`Response`] pattern out of the tree, since most are answered at once.
//!
//! A request waits here as a copy of its event, and its answer only removes that copy. The requests that
//! are left are stepped, in their order, before anything else that could tell them from obligations.

use std::collections::hash_map::Entry;
use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::FixedState;
use smallvec::SmallVec;

use super::slab::{Id, Slab};
use super::step::Input;
use super::{Engine, plain};
use crate::compiler::program::{Half, Program, Response};
use crate::event::{Event, Plain};
use crate::language::eval::Context;

/// A monitor defers nothing until it has judged this many events, so that the many brief monitors stay
/// small.
const BUSY_FROM: u64 = if cfg!(test) { 2 } else { 64 };
/// A larger event is not copied.
const LARGEST_EVENT: usize = 2 << 10;
/// How many bytes the copies may take, at most.
const ROOM: usize = 8 << 20;
/// They also take no more than this share of the monitor's memory limit.
const SHARE: usize = 16;

/// What a request and its answer agree on: integers, flags, and the hashes of strings.
type Key = [i64; Response::KEY_LIMIT];

/// The requests that have been neither answered nor stepped. No two have the same key.
#[derive(Debug, Default)]
pub(super) struct Deferred {
    requests: Slab<Request>,
    by_key: HashMap<Key, Id<Request>>,
    /// The bytes that the events in `requests` hold.
    size: usize,
}

#[derive(Debug)]
struct Request {
    event: Event,
    /// The event's number.
    at: u64,
}

impl Default for Request {
    fn default() -> Self {
        Self { event: Event::new("init"), at: 0 }
    }
}

impl Clone for Deferred {
    /// A search copies whole engines, and a slot that is not in use has nothing worth copying.
    fn clone(&self) -> Self {
        let mut copy = Self::default();
        for (&key, &id) in &self.by_key {
            let Request { event, at } = &self.requests[id];
            copy.insert(key, event, *at);
        }
        copy
    }
}

impl Deferred {
    #[inline]
    pub(super) fn heap_size(&self) -> usize {
        let index = self.by_key.capacity() * (size_of::<(Key, Id<Request>)>() + 1);
        self.requests.heap_size() + self.size + index
    }

    pub(super) fn len(&self) -> usize {
        self.by_key.len()
    }

    /// Whether `other` has each of these requests too.
    pub(super) fn is_within(&self, other: &Self) -> bool {
        self.by_key.iter().all(|(key, &id)| {
            let own = &self.requests[id].event;
            let twin = other.by_key.get(key).map(|&id| &other.requests[id].event);
            twin.is_some_and(|twin| twin.time() == own.time() && twin.fields().eq(own.fields()))
        })
    }

    /// Keeps a copy of `event`, unless a request with the same `key` is here.
    #[inline]
    fn insert(&mut self, key: Key, event: &Event, at: u64) -> bool {
        let Entry::Vacant(place) = self.by_key.entry(key) else { return false };
        let id = *place.insert(self.requests.take());
        let request = &mut self.requests[id];
        self.size -= request.event.heap_size();
        request.event.clone_from(event);
        request.at = at;
        self.size += request.event.heap_size();
        true
    }
}

/// How an event compares with one half of the pattern.
enum Fit {
    Matches {
        key: Key,
        is_hashed: bool,
    },
    Differs,
    /// Only the general evaluator can tell.
    Unsure,
}

#[inline]
fn fit(half: &Half, event: &Event) -> Fit {
    match plain::run(&half.tests, event, &|_| None) {
        Some(true) if half.bound.iter().all(|field| plain::read(field, event).is_some()) => {}
        Some(false) => return Fit::Differs,
        _ => return Fit::Unsure,
    }
    let (mut key, mut is_hashed) = (Key::default(), false);
    for (part, field) in key.iter_mut().zip(&half.key) {
        *part = match plain::read(field, event) {
            Some(Plain::Int(int)) => int,
            Some(Plain::Bytes(bytes)) => {
                is_hashed = true;
                FixedState::default().hash_one(bytes).cast_signed()
            }
            None if let Some(flag) = plain::flag(field, event) => flag.into(),
            None => return Fit::Unsure,
        };
    }
    Fit::Matches { key, is_hashed }
}

/// Whether a `request` and an `answer` that have the same key agree on its strings too.
fn agree(response: &Response, request: &Event, answer: &Event) -> bool {
    let mut fields = response.request.key.iter().zip(&response.answer.key);
    fields.all(|(asked, given)| plain::read(asked, request) == plain::read(given, answer))
}

impl Engine {
    /// Takes an event of a formula that is a `response` pattern.
    #[inline]
    pub(super) fn step_deferring(
        &mut self,
        program: &Program,
        response: &Response,
        input: &Input<'_>,
    ) {
        self.may_have_grown = false;
        let (event, waiting) = (input.context.event, &program[response.waiting]);
        // The tree may have requests that were stepped earlier, and the obligations of other triggers.
        let has_obligations =
            self.solo.is_none_or(|(_, only)| program[only.state].node != program.root);
        if input.kind == response.request.kind {
            let may_wake = response.wakes_obligations
                && (has_obligations
                    || waiting.wakes[input.kind.0]
                        && self.deferred.as_ref().is_some_and(|own| own.len() > 0));
            if !may_wake && self.defer(response, input) {
                return;
            }
        } else if input.kind == response.answer.kind {
            if self.cancel(response, event) {
                let may_pass = |tests: &[_]| plain::run(tests, event, &|_| None) != Some(false);
                if !has_obligations && !response.other_triggers.iter().any(|tests| may_pass(tests))
                {
                    return;
                }
                if !response.wakes_obligations {
                    return self.step_now(program, input);
                }
            }
        } else if !waiting.wakes[input.kind.0] && !response.wakes_obligations {
            return self.step_now(program, input);
        }
        let has_stepped = self.step_deferred(program, &input.context);
        if self.result.is_none() {
            self.step_now(program, input);
        }
        self.may_have_grown |= has_stepped;
    }

    /// Returns whether the request has been dealt with.
    #[inline]
    fn defer(&mut self, response: &Response, input: &Input<'_>) -> bool {
        let event = input.context.event;
        let key = match fit(&response.request, event) {
            Fit::Matches { key, .. }
                if input.at >= BUSY_FROM && event.content_size() <= LARGEST_EVENT =>
            {
                key
            }
            fit => return matches!(fit, Fit::Differs),
        };
        let deferred = self.deferred.get_or_insert_default();
        let before = deferred.heap_size();
        if before >= ROOM.min(self.memory_limit / SHARE) {
            return false;
        }
        let is_kept = deferred.insert(key, event, input.at);
        self.may_have_grown = deferred.heap_size() > before;
        if is_kept {
            self.earliest = self.earliest.min(event.time().saturating_add(response.duration));
        }
        is_kept
    }

    /// Returns whether the answer `event` is known to change none of the requests that stay deferred.
    #[inline]
    fn cancel(&mut self, response: &Response, event: &Event) -> bool {
        let Some(deferred) = &mut self.deferred else { return true };
        match fit(&response.answer, event) {
            Fit::Matches { key, is_hashed } => {
                if let Entry::Occupied(found) = deferred.by_key.entry(key)
                    && (!is_hashed
                        || agree(response, &deferred.requests[*found.get()].event, event))
                {
                    deferred.requests.free(found.remove());
                }
            }
            Fit::Differs => {}
            Fit::Unsure => return false,
        }
        true
    }

    /// Steps the deferred requests, and returns whether there were any.
    pub(super) fn step_deferred(&mut self, program: &Program, context: &Context<'_>) -> bool {
        let (Some(mut deferred), Some(response)) = (self.deferred.take(), &program.response) else {
            return false;
        };
        let Deferred { requests, by_key, .. } = &mut *deferred;
        let mut ids: SmallVec<[_; 32]> = by_key.drain().map(|(_, id)| id).collect();
        ids.sort_unstable_by_key(|&id| requests[id].at);
        for &id in &ids {
            let (Request { event, at }, kind) = (&requests[id], response.request.kind);
            if self.result.is_none() {
                let context = Context { event, ..*context };
                self.step_now(program, &Input { context, kind, at: *at, hidden: 0 });
            }
            requests.free(id);
        }
        if deferred.heap_size() < ROOM.min(self.memory_limit / SHARE) {
            self.deferred = Some(deferred);
        }
        !ids.is_empty()
    }
}
