//! The messages in one call, and what each monitor gets of them.

use super::ignoring::Ignorable;
use super::kinds::{MessageKind, MessageKinds};
use super::subscription::Subscription;
use crate::event::{Event, Missing};

/// The messages that one call completes, in order.
#[derive(Debug, Default)]
pub(crate) struct Messages {
    /// Only the first `len` count. The others are kept for the memory of their events.
    slots: Vec<Message>,
    len: usize,
    /// The kinds of those messages.
    kinds: MessageKinds,
    stall: Stall,
    /// Whether a message may have another time than its call, or concern only some subscribers.
    is_irregular: bool,
    /// The connection that was last found to carry nothing that is wanted. It stays until it is taken.
    pub(crate) ignorable: Option<Ignorable>,
}

#[derive(Debug)]
struct Message {
    kind: MessageKind,
    event: Event,
    /// If this is set, any number of such messages may have passed here, or none.
    doubt: Option<Missing>,
    /// Whether the message came in an earlier call, whose time it has.
    is_backdated: bool,
}

/// How much a server's client has held it up.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Stall {
    /// When the call began, if it is a server's write that blocked.
    pub(super) blocked_since: Option<u64>,
    /// For how long writes had blocked while answers were owed: before this call, and with it.
    pub(super) before: u64,
    pub(super) after: u64,
    /// Whether the call has left the server no room to send.
    pub(super) is_full: bool,
}

impl Stall {
    /// Whether the client may be to blame for a missed `deadline`: the socket is full, or the blocked
    /// time has passed another tenth of the deadline. The time that a large copy takes stays below a
    /// tenth.
    fn endangers(self, deadline: u64) -> bool {
        let tenths = |blocked: u64| blocked / (deadline / 10 + 1);
        self.is_full || tenths(self.after) > tenths(self.before)
    }
}

impl Messages {
    /// How many events are kept from one call to the next. A read of Redis's has fewer commands.
    const KEPT: usize = 2048;
    /// An event that holds more bytes than this is not kept.
    const LARGEST: usize = 2 << 10;

    pub(crate) const fn new() -> Self {
        let stall = Stall { blocked_since: None, before: 0, after: 0, is_full: false };
        Self {
            slots: Vec::new(),
            len: 0,
            kinds: MessageKinds::NONE,
            stall,
            is_irregular: false,
            ignorable: None,
        }
    }

    /// Forgets the messages of the last call.
    #[inline]
    pub(crate) fn clear(&mut self) {
        if self.slots.len() > Self::KEPT {
            self.slots.truncate(Self::KEPT);
            self.slots.shrink_to_fit();
        }
        for Message { kind, event, .. } in self.slots.iter_mut().take(self.len) {
            if event.heap_size() > Self::LARGEST {
                *event = Event::new(kind.name());
            }
        }
        self.len = 0;
        self.kinds = MessageKinds::NONE;
        self.stall = Stall::default();
        self.is_irregular = false;
    }

    #[inline]
    pub(super) fn set_stall(&mut self, stall: Stall) {
        self.stall = stall;
        self.is_irregular |= stall.blocked_since.is_some();
    }

    /// Adds a message, and gives its event, which the caller must reset.
    #[inline]
    pub(super) fn push(
        &mut self,
        kind: MessageKind,
        doubt: Option<Missing>,
        is_backdated: bool,
    ) -> &mut Event {
        if self.len == self.slots.len() {
            self.slots.push(Message { kind, event: Event::new(kind.name()), doubt, is_backdated });
        }
        let slot = &mut self.slots[self.len];
        self.len += 1;
        (slot.kind, slot.doubt, slot.is_backdated) = (kind, doubt, is_backdated);
        self.kinds |= kind.into();
        self.is_irregular |= is_backdated || doubt.is_some();
        &mut slot.event
    }

    /// Gives `take` the call that carried the messages, and then those that `subscription` wants.
    ///
    /// The call is backdated with its messages, so that time does not go back. A line of a trace
    /// that is itself a message lacks its fields, and is left out.
    #[inline]
    pub(crate) fn with_carrier(
        &self,
        carrier: &Event,
        subscription: Subscription,
        mut take: impl FnMut(&Event, Option<Missing>),
    ) {
        if self.is_irregular || carrier.kind().is_none() {
            return self.with_carrier_in_general(carrier, subscription, &mut take);
        }
        take(carrier, None);
        for message in &self.slots[..self.len] {
            if subscription.kinds.contains(message.kind) {
                take(&message.event, None);
            }
        }
    }

    #[inline(never)]
    fn with_carrier_in_general(
        &self,
        carrier: &Event,
        subscription: Subscription,
        take: &mut dyn FnMut(&Event, Option<Missing>),
    ) {
        let mut wanted = self.has_any(subscription.kinds).then(|| self.wanted(subscription));
        let last = wanted.as_mut().and_then(DoubleEndedIterator::next_back);
        let time = last.map(|(message, time)| time.unwrap_or(message.event.time()));
        match time.filter(|&time| time < carrier.time()) {
            Some(time) => take(&backdated(carrier, time), None),
            None if subscription.kinds.kind_of(carrier).is_some() => {}
            None => take(carrier, None),
        }
        if time.is_some() {
            self.each(subscription, take);
        }
    }

    /// Whether there is a message of one of these `kinds`.
    #[inline]
    pub(crate) fn has_any(&self, kinds: MessageKinds) -> bool {
        self.kinds.intersects(kinds)
    }

    /// Each message with its kind, and why it is in doubt if it is.
    #[inline]
    pub(crate) fn iter(&self) -> impl Iterator<Item = (MessageKind, &Event, Option<Missing>)> {
        self.slots[..self.len].iter().map(|own| (own.kind, &own.event, own.doubt))
    }

    /// Gives `take` each message that `subscription` wants, and why it is in doubt if it is.
    #[inline]
    pub(crate) fn each(
        &self,
        subscription: Subscription,
        mut take: impl FnMut(&Event, Option<Missing>),
    ) {
        for (Message { event, doubt, .. }, time) in self.wanted(subscription) {
            match time {
                Some(time) => take(&backdated(event, time), *doubt),
                None => take(event, *doubt),
            }
        }
    }

    /// Each message that is wanted, with the earlier time that this subscriber is to give it, if any.
    #[inline]
    fn wanted(
        &self,
        Subscription { kinds, deadline, .. }: Subscription,
    ) -> impl DoubleEndedIterator<Item = (&Message, Option<u64>)> {
        let is_wanted = move |message: &&Message| {
            kinds.contains(message.kind)
                && (message.doubt != Some(Missing::SlowClient)
                    || deadline.is_some_and(|deadline| self.stall.endangers(deadline)))
        };
        let began = deadline.and(self.stall.blocked_since);
        self.slots[..self.len]
            .iter()
            .filter(is_wanted)
            .map(move |own| (own, began.filter(|_| !own.is_backdated)))
    }
}

#[cold]
fn backdated(event: &Event, time: u64) -> Event {
    let mut copy = event.clone().at(time);
    copy.set_began(None);
    copy
}
