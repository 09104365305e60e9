//! Where a parser puts the messages that it finds in one call.

use super::ignoring::{Ignorable, IgnoreUntil};
use super::kinds::{MessageKind, MessageKinds};
use super::messages::{Messages, Stall};
use super::subscription::{Detail, Subscription};
use crate::event::{Event, Field, Missing, Value};

/// Collects the messages that the parsers find in one call.
pub(super) struct Out<'a> {
    carrier: &'a Event,
    subscription: Subscription,
    /// The kinds that are kept.
    wanted: MessageKinds,
    /// The time of an earlier call, while a parser reads bytes that it has kept from that call.
    pub(super) backdated: Option<u64>,
    /// When an answer in the call was ready, which is before the call returns if it blocks.
    pub(super) ready_at: u64,
    /// When the client last delayed the server's answers on this connection by not reading them, or 0.
    pub(super) held_up_at: u64,
    /// When bytes of the connection were last found to be missing, and why. A message that they have ended
    /// has a later time than its own.
    pub(super) hit: Option<(u64, Missing)>,
    /// Whether the messages are a server's although their socket is not accepted, as over UDP.
    pub(super) is_serving: bool,
    messages: &'a mut Messages,
}

impl<'a> Out<'a> {
    #[inline]
    pub(super) fn new(
        carrier: &'a Event,
        subscription: Subscription,
        messages: &'a mut Messages,
    ) -> Self {
        Self {
            carrier,
            subscription,
            wanted: subscription.parsed(carrier.is_true(Field::Accepted)),
            backdated: None,
            ready_at: carrier.time(),
            held_up_at: 0,
            hit: None,
            is_serving: false,
            messages,
        }
    }

    /// The call that carries the messages.
    pub(super) fn carrier(&self) -> &'a Event {
        self.carrier
    }

    /// When the call returned.
    pub(super) fn time(&self) -> u64 {
        self.carrier.time()
    }

    /// The `duration` of an answer in this call, to a question that ended at `asked`.
    #[inline]
    pub(super) fn duration(&self, asked: Option<u64>) -> Value<'static> {
        match (asked, self.hit) {
            (None, _) => Value::Unknown(Missing::Field),
            (Some(asked), Some((time, cause))) if time >= asked => Value::Unknown(cause),
            (Some(asked), _) => self.ready_at.saturating_sub(asked).into(),
        }
    }

    /// While a connection ends, whether its client has been the first to leave.
    pub(super) fn has_client_left(&self) -> bool {
        let is_shut_by_peer = self.carrier.bytes(Field::ShutBy) == Some(b"peer");
        is_shut_by_peer == self.carrier.is_true(Field::Accepted)
    }

    #[inline]
    pub(super) fn wanted(&self) -> MessageKinds {
        self.wanted
    }

    #[inline]
    pub(super) fn wants(&self, detail: Detail) -> bool {
        self.subscription.wants(detail)
    }

    /// `value` if its `detail` is wanted, and otherwise no value.
    #[inline]
    pub(super) fn detail<'v>(&self, detail: Detail, value: Value<'v>) -> Value<'v> {
        if self.wants(detail) { value } else { Value::None }
    }

    /// Reports a message. `values` are in the order of the kind's fields, and further fields are
    /// unknown.
    pub(super) fn emit(&mut self, kind: MessageKind, values: &[Value<'_>]) {
        self.push(kind, values, None);
    }

    /// Reports bytes that look like a message with these `values`, but may be part of another message's
    /// body.
    pub(super) fn emit_possible(
        &mut self,
        kind: MessageKind,
        values: &[Value<'_>],
        cause: Missing,
    ) {
        self.push(kind, values, Some(cause));
    }

    /// Reports that any number of messages of `kind` may have passed on the connection.
    pub(super) fn doubt(&mut self, kind: MessageKind, cause: Missing) {
        self.push(kind, &[], Some(cause));
    }

    /// As [`Self::doubt`], for each of these `kinds`.
    pub(super) fn doubt_each(&mut self, kinds: MessageKinds, cause: Missing) {
        kinds.intersection(self.wanted).iter().for_each(|kind| self.doubt(kind, cause));
    }

    /// Reports that any number of messages of any kind may have passed on the connection.
    pub(super) fn doubt_all(&mut self, cause: Missing) {
        self.doubt_each(MessageKinds::ALL, cause);
    }

    /// Reports that the server may have an answer of `kind` ready, which its client leaves no room for.
    pub(super) fn doubt_held_up(&mut self, kind: MessageKind) {
        let Some(event) = self.push(kind, &[], Some(Missing::SlowClient)) else { return };
        for &(name, value) in kind.when_held_up() {
            event.set(name, value);
        }
    }

    /// Reports messages of these `kinds` in plaintext that is not tied to its connection. `fields` say
    /// which connection it may be.
    pub(super) fn doubt_plaintext(&mut self, kinds: MessageKinds, fields: &[(Field, Value<'_>)]) {
        for kind in kinds.iter() {
            let Some(event) = self.push(kind, &[], Some(Missing::Carried)) else { continue };
            event.set_field(Field::Via, "tls".into());
            for &(field, value) in fields {
                event.set_field(field, value);
            }
        }
    }

    /// Says that the connection's further calls can be left out.
    pub(super) fn ignore(&mut self, until: IgnoreUntil) {
        let (pid, time, conn) = (self.carrier.pid(), self.time(), self.carrier.field(Field::Conn));
        self.messages.ignorable = conn.as_int().map(|conn| Ignorable { pid, conn, time, until });
    }

    pub(super) fn set_stall(&mut self, stall: Stall) {
        self.messages.set_stall(stall);
    }

    fn push(
        &mut self,
        kind: MessageKind,
        values: &[Value<'_>],
        doubt: Option<Missing>,
    ) -> Option<&mut Event> {
        if !self.wanted.contains(kind) {
            return None;
        }
        let (names, carrier) = (kind.names(), self.carrier);
        let event = self.messages.push(kind, doubt, self.backdated.is_some());
        event.reset_like(&names.kind, carrier);
        if let Some(time) = self.backdated {
            event.set_began(None).set_field(Field::Time, time.into());
        }
        let unknown = Value::Unknown(doubt.unwrap_or(Missing::Field));
        for (name, value) in names.fields.iter().zip(values) {
            if !matches!(value, Value::None) {
                event.add_named(name, value);
            }
        }
        for name in names.fields.iter().skip(values.len()) {
            event.add_named(name, &unknown);
        }
        // A loop would hide from the compiler which field each is.
        let [fd, via, conn, accepted, peer, local] = MessageKind::DESCRIPTOR;
        event.copy_field(fd, carrier);
        event.copy_field(via, carrier);
        event.copy_field(conn, carrier);
        event.copy_field(accepted, carrier);
        event.copy_field(peer, carrier);
        event.copy_field(local, carrier);
        event.copy_field(Field::Uid, carrier);
        if self.is_serving {
            event.set_field(accepted, true.into());
        }
        Some(event)
    }
}
