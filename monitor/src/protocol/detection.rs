//! Finds out which protocol a connection speaks, and gives its bytes to that protocol's parser.
//!
//! A connection starts with a candidate parser for each wanted protocol, and for each protocol that
//! takes precedence over a wanted one. So wanting another protocol never changes which messages are
//! found. A candidate is dropped as soon as it is ruled out, which usually leaves a single parser.

use std::collections::VecDeque;

use super::PROTOCOLS;
use super::abandoned::Abandoned;
use super::chunk::Chunk;
use super::early::EarlyAnswers;
use super::ignoring::IgnoreUntil;
use super::kinds::MessageKinds;
use super::lateness::Place;
use super::output::Out;
use super::parser::{CallInfo, Claim, Hint, Origin, Parser, ProtocolSwitch, Status};
use super::registry::Transport;
use crate::event::Missing;

/// The parsers that may still fit a connection.
#[derive(Debug)]
pub(super) struct Candidates {
    /// In order of precedence.
    all: Vec<Candidate>,
    /// The kinds that were wanted when the candidates were last chosen.
    wanted: MessageKinds,
    transport: Transport,
    origin: Origin,
    /// Whether the last candidate has been abandoned, so that none may follow it.
    has_abandoned: bool,
}

/// The state of all of a connection's candidates.
#[derive(Default)]
pub(super) struct Summary {
    pub(super) heap_size: usize,
    /// The kinds of the protocols whose claims are confirmed.
    pub(super) confirmed: MessageKinds,
    /// The kinds of answer that are owed.
    pub(super) owed: MessageKinds,
    pub(super) is_held_up: bool,
    /// The least certain place that a parser is at.
    pub(super) place: Place,
}

#[derive(Debug)]
struct Candidate {
    /// The position of the candidate's protocol in [`PROTOCOLS`].
    protocol: usize,
    kinds: MessageKinds,
    parser: Box<dyn Parser>,
    /// The parser's status, which [`Self::change`] keeps current.
    status: Status,
    early: EarlyAnswers,
    /// Whether the candidate was added after the connection had moved bytes, as a reload can do.
    is_late: bool,
}

impl Candidate {
    fn new(protocol: usize, transport: Transport, is_late: bool) -> Self {
        Self::with_parser(protocol, (PROTOCOLS[protocol].new)(transport), is_late)
    }

    fn with_parser(protocol: usize, parser: Box<dyn Parser>, is_late: bool) -> Self {
        Self {
            protocol,
            kinds: PROTOCOLS[protocol].kinds,
            status: parser.status(),
            parser,
            early: EarlyAnswers::default(),
            is_late,
        }
    }

    /// The only way to change the parser.
    #[inline]
    fn change<T>(&mut self, act: impl FnOnce(&mut Box<dyn Parser>, &mut EarlyAnswers) -> T) -> T {
        let result = act(&mut self.parser, &mut self.early);
        self.status = self.parser.status();
        result
    }

    fn heap_size(&self) -> usize {
        self.parser.heap_size() + self.early.heap_size()
    }
}

impl Candidates {
    pub(super) fn new(origin: Origin) -> Self {
        let (all, wanted) = Default::default();
        Self { all, wanted, transport: Transport::Stream, origin, has_abandoned: false }
    }

    pub(super) fn origin(&self) -> Origin {
        self.origin
    }

    /// Adds the candidates that the `wanted` kinds call for, if those have changed.
    #[inline]
    pub(super) fn choose(&mut self, wanted: MessageKinds, transport: Transport, is_late: bool) {
        if wanted != self.wanted {
            self.wanted = wanted;
            self.transport = transport;
            self.add_missing(is_late);
        }
    }

    fn add_missing(&mut self, is_late: bool) {
        let last = if self.has_abandoned {
            self.all.last().map(|own| own.protocol)
        } else {
            self.wanted.protocols(self.transport).last()
        };
        let Some(last) = last else { return };
        for (protocol, record) in PROTOCOLS[..=last].iter().enumerate() {
            if record.transports.contains(&self.transport)
                && let Err(place) = self.all.binary_search_by_key(&protocol, |own| own.protocol)
            {
                self.all.insert(place, Candidate::new(protocol, self.transport, is_late));
            }
        }
    }

    /// Starts a new conversation on the same connection, as the plaintext of TLS is.
    pub(super) fn restart(&mut self) {
        for candidate in &mut self.all {
            candidate.change(|parser, _| parser.restart());
            candidate.early = EarlyAnswers::default();
        }
        self.add_missing(false);
    }

    /// Whether any parser has recognised a message.
    pub(super) fn has_claim(&self) -> bool {
        self.all.iter().any(|own| own.status.claim.is_made())
    }

    /// Whether a write that has yet to return can start an answer of one of these `kinds`.
    pub(super) fn may_answer(&self, kinds: MessageKinds) -> bool {
        // An abandoned parser stands in for those that came after it.
        self.has_abandoned
            || self
                .all
                .iter()
                .any(|own| own.kinds.intersects(kinds) && own.parser.may_answer(kinds))
    }

    /// See [`Parser::ignorable`].
    pub(super) fn ignorable(&self) -> Option<IgnoreUntil> {
        let [only] = &self.all[..] else { return None };
        let is_plain = !self.has_abandoned && !only.is_late && only.early.is_empty();
        only.parser.ignorable(self.wanted.intersects(only.kinds), self.origin).filter(|_| is_plain)
    }

    #[inline]
    pub(super) fn summary(&self) -> Summary {
        let mut summary = Summary::default();
        for Candidate { kinds, status, early, .. } in &self.all {
            summary.heap_size += size_of::<Candidate>() + status.size + early.heap_size();
            summary.place = summary.place.max(status.place);
            summary.confirmed |= kinds.only_if(status.claim >= Claim::Confirmed);
            summary.owed |= status.owed;
            summary.is_held_up |= status.is_held_up;
        }
        summary
    }

    /// The size and the position of each parser that holds memory.
    pub(super) fn parser_sizes(&self) -> impl Iterator<Item = (usize, usize)> {
        self.all.iter().map(Candidate::heap_size).zip(0..).filter(|&(size, _)| size > 0)
    }

    /// Frees the parser at `index`, if it is still there, and those that depend on its claim.
    pub(super) fn abandon(&mut self, index: usize, cause: Missing) {
        self.all.truncate(index + 1);
        let Some((earlier, [own])) = self.all.split_at_mut_checked(index) else { return };
        let all = earlier.iter().fold(MessageKinds::NONE, |all, other| all.union(other.kinds));
        let still_read = all.without(own.kinds);
        let abandoned = Abandoned { cause, claim: own.status.claim, still_read };
        own.change(|parser, _| *parser = Box::new(abandoned));
        own.early = EarlyAnswers::default();
        self.has_abandoned = true;
    }

    /// Tells the parsers that the connection has ended. If its last calls may be `missing`, it is not known how
    /// the answers that are owed have ended.
    pub(super) fn close(&mut self, missing: Option<Missing>, out: &mut Out<'_>) {
        for candidate in &mut self.all {
            candidate.change(|parser, early| {
                early.flush(&mut **parser, out);
                match missing {
                    Some(cause) => out.doubt_each(parser.owed(), cause),
                    None => parser.close(out),
                }
            });
        }
    }

    /// Reads all of `chunk`. `served` are the kinds of the protocols that the process has been a
    /// server of.
    #[inline]
    pub(super) fn read(
        &mut self,
        mut chunk: Chunk<'_>,
        call: CallInfo,
        served: MessageKinds,
        out: &mut Out<'_>,
    ) {
        if let Some(switch) = self.offer(&mut chunk, call, served, out) {
            self.read_across_switches(switch, chunk, call, served, out);
        }
    }

    /// Makes the `first` switch, and reads what is left of `chunk`. Then it reads the early answers that
    /// the old parsers had held back.
    #[cold]
    fn read_across_switches(
        &mut self,
        first: (usize, ProtocolSwitch),
        chunk: Chunk<'_>,
        call: CallInfo,
        served: MessageKinds,
        out: &mut Out<'_>,
    ) {
        let (mut unread, mut next) = (VecDeque::from([(chunk.copied(), call)]), Some(first));
        while let Some((owned, call)) = unread.pop_front() {
            let mut chunk = owned.chunk();
            while let Some((index, switch)) =
                next.take().or_else(|| self.offer(&mut chunk, call, served, out))
            {
                let mut former = self.all.swap_remove(index);
                for early in former.early.drain().rev() {
                    unread.push_front(early);
                }
                self.switch(former, switch);
                if chunk.is_empty() {
                    break;
                }
            }
        }
    }

    fn switch(&mut self, former: Candidate, switch: ProtocolSwitch) {
        (self.origin, self.has_abandoned) = (Origin::Seen, false);
        self.all.clear();
        if let ProtocolSwitch::To(name, parser) = switch {
            let next = PROTOCOLS.iter().position(|record| record.name == name);
            debug_assert!(next.is_some(), "no protocol is named {name}");
            self.all.extend(next.map(|protocol| Candidate::with_parser(protocol, parser, false)));
        } else {
            self.all.push(Candidate { is_late: false, ..former });
            self.add_missing(false);
        }
    }

    /// Gives `chunk` to each candidate, and drops those that are ruled out.
    ///
    /// If a candidate hands the connection over, this gives its position and leaves the bytes after
    /// that point in `chunk`.
    fn offer(
        &mut self,
        chunk: &mut Chunk<'_>,
        call: CallInfo,
        served: MessageKinds,
        out: &mut Out<'_>,
    ) -> Option<(usize, ProtocolSwitch)> {
        let (mut index, mut strongest) = (0, Claim::None);
        while index < self.all.len() {
            let Some(hint) = self.hint_for(index, strongest, *chunk, served) else {
                self.all.remove(index);
                continue;
            };
            let own = &mut self.all[index];
            let origin = if own.is_late { Origin::Attached } else { self.origin };
            let (mut rest, call) = (*chunk, CallInfo { origin, hint, ..call });
            let switch =
                own.change(|parser, early| early.feed(&mut **parser, &mut rest, call, out));
            if let Some(switch) = switch {
                *chunk = rest;
                return Some((index, switch));
            }
            strongest = strongest.max(own.status.claim);
            index += 1;
        }
        None
    }

    /// The hint for the candidate at `index`, or `None` if that candidate is ruled out.
    ///
    /// `earlier` is the strongest claim among the candidates before it.
    fn hint_for(
        &self,
        index: usize,
        earlier: Claim,
        chunk: Chunk<'_>,
        served: MessageKinds,
    ) -> Option<Hint> {
        let (own, later) = self.all[index..].split_first()?;
        let claim = own.status.claim;
        let is_superseded = later.iter().any(|other| match other.status.claim {
            Claim::Certain if !claim.is_made() => true,
            other => other.is_made() && !self.wanted.intersects(own.kinds),
        });
        if claim == Claim::Refused || is_superseded {
            None
        } else if claim.is_made() || !earlier.is_made() {
            Some(if served.intersects(own.kinds) { Hint::Served } else { Hint::None })
        } else {
            // A server can treat another protocol's question as its own, as Redis does with HTTP.
            let is_open = earlier == Claim::Tentative && self.origin == Origin::Seen;
            (is_open && chunk.missing().is_none()).then_some(Hint::Contested)
        }
    }
}
