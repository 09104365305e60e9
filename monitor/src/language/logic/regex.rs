//! Regular expressions over bytes, including strings of which only the start is known.

use std::error::Error;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use regex_automata::dfa::{Automaton, StartKind, dense};
use regex_automata::nfa::thompson;
use regex_automata::util::primitives::NonMaxUsize;
use regex_automata::util::syntax;
use regex_automata::{Anchored, Input, PatternID, meta};
use smallvec::{SmallVec, smallvec};

/// Past this size the automaton for cut strings is not built, and tests on them are unknown.
const AUTOMATON_LIMIT: usize = 4 << 20;

#[derive(Clone, Debug)]
pub(crate) struct Regex(Arc<Compiled>);

#[derive(Debug)]
struct Compiled {
    text: String,
    whole: meta::Regex,
    /// A DFA for cut strings, which is built when the first one is searched.
    stepwise: OnceLock<Option<dense::DFA<Vec<u32>>>>,
}

/// What the start of a longer string says about a search of all of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Search {
    Absent,
    /// There is a match, and it lies within the start.
    Settled,
    /// There is a match, but its extent depends on the rest.
    Present,
    Open,
}

impl Regex {
    /// Compiles `text`, or says what is wrong with it.
    pub(crate) fn new(text: &str) -> Result<Self, String> {
        let built = meta::Regex::builder()
            .syntax(bytes())
            .configure(meta::Config::new().utf8_empty(false))
            .build(text);
        let whole = built.map_err(|error| {
            // The message of a syntax error quotes the pattern first, and ends with the cause.
            let message = error.source().map_or_else(|| error.to_string(), ToString::to_string);
            message.rsplit("error: ").next().unwrap_or_default().to_owned()
        })?;
        Ok(Self(Arc::new(Compiled { text: text.to_owned(), whole, stepwise: OnceLock::new() })))
    }

    /// The named groups, with their numbers.
    pub(crate) fn names(&self) -> impl Iterator<Item = (usize, &str)> {
        let names = self.0.whole.group_info().pattern_names(PatternID::ZERO);
        names.enumerate().filter_map(|(group, name)| Some((group, name?)))
    }

    pub(crate) fn is_match(&self, text: &[u8]) -> bool {
        self.0.whole.is_match(text)
    }

    /// Searches `text`, and on a match gives a function from a group to its extent.
    pub(crate) fn captures(&self, text: &[u8]) -> Option<impl Fn(usize) -> Option<Range<usize>>> {
        let mut slots: SmallVec<[Option<NonMaxUsize>; 16]> =
            smallvec![None; self.0.whole.group_info().slot_len()];
        self.0.whole.search_slots(&Input::new(text), &mut slots)?;
        Some(move |group: usize| Some(slots[2 * group]?.get()..slots[2 * group + 1]?.get()))
    }

    /// Searches a string that starts with `seen` and has at least one more byte.
    pub(crate) fn search_start(&self, seen: &[u8]) -> Search {
        let Some(dfa) = self.0.stepwise.get_or_init(|| self.automaton()) else {
            return Search::Open;
        };
        let anchored = if dfa.is_always_start_anchored() { Anchored::Yes } else { Anchored::No };
        let Ok(mut state) = dfa.start_state_forward(&Input::new(seen).anchored(anchored)) else {
            return Search::Open;
        };
        let over = |found| if found { Search::Settled } else { Search::Absent };
        let mut found = false;
        for &byte in seen {
            state = dfa.next_state(state, byte);
            if dfa.is_dead_state(state) {
                return over(found);
            }
            found |= dfa.is_match_state(state);
        }
        // The automaton reports a match one byte late, so try every byte that could come next.
        let next = |state| (0..=u8::MAX).map(move |byte| dfa.next_state(state, byte));
        let is_last = |state| {
            !dfa.is_match_state(dfa.next_eoi_state(state))
                && next(state).all(|state| dfa.is_dead_state(state))
        };
        let first = dfa.next_state(state, 0);
        if next(state).all(|state| dfa.is_dead_state(state)) {
            // A search of `seen` alone takes its end for the string's end, and could match differently.
            if found && dfa.is_match_state(dfa.next_eoi_state(state)) {
                Search::Present
            } else {
                over(found)
            }
        } else if next(state).all(|state| state == first)
            && dfa.is_match_state(first)
            && is_last(first)
        {
            if self.looks_ahead() { Search::Present } else { Search::Settled }
        } else if found || next(state).all(|state| dfa.is_match_state(state)) {
            Search::Present
        } else {
            Search::Open
        }
    }

    /// Whether where a match ends can depend on the byte after it.
    fn looks_ahead(&self) -> bool {
        ["$", r"\b", r"\B", r"\z", r"\<", r"\>"]
            .iter()
            .any(|assertion| self.0.text.contains(assertion))
    }

    fn automaton(&self) -> Option<dense::DFA<Vec<u32>>> {
        let config = dense::Config::new()
            .start_kind(StartKind::Both)
            .accelerate(false)
            .dfa_size_limit(Some(AUTOMATON_LIMIT))
            .determinize_size_limit(Some(AUTOMATON_LIMIT));
        let mut builder = dense::Builder::new();
        builder.configure(config).syntax(bytes()).thompson(thompson::Config::new().utf8(false));
        builder.build(&self.0.text).ok()
    }
}

fn bytes() -> syntax::Config {
    syntax::Config::new().unicode(false).utf8(false)
}

impl PartialEq for Regex {
    fn eq(&self, other: &Self) -> bool {
        self.0.text == other.0.text
    }
}

#[cfg(test)]
mod tests {
    use super::{Regex, Search};

    #[test]
    fn the_start_of_a_string_settles_what_it_can() {
        for (pattern, seen, expected) in [
            (r"^GET ", "POST", Search::Absent),
            (r"^GET ", "GE", Search::Open),
            (r"^GET ", "GET ", Search::Settled),
            (r"^abc$", "abc", Search::Absent),
            (r"secret", "public", Search::Open),
            (r"id=(?<id>\d+)", "id=12", Search::Present),
            (r"id=(?<id>\d+)", "id=12; more", Search::Settled),
            (r"end\b", "the end", Search::Open),
            (r"end$", "the end", Search::Open),
        ] {
            assert_eq!(
                Regex::new(pattern).unwrap().search_start(seen.as_bytes()),
                expected,
                "/{pattern}/ on {seen}"
            );
        }
    }
}
