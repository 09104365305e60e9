//! Where a parser puts the messages that it finds in one call.

use super::messages::{Messages, Stall};
use super::registry::{MessageKind, MessageKinds};
use crate::event::{Event, Field, Missing, Value};

/// Collects the messages that the parsers find in one call.
pub(super) struct Out<'a> {
    carrier: &'a Event,
    wanted: MessageKinds,
    /// The time of an earlier call, while a parser reads bytes that it has kept from that call.
    pub(super) backdated: Option<u64>,
    messages: &'a mut Messages,
}

impl<'a> Out<'a> {
    /// Keeps only the messages of the `wanted` kinds.
    pub(super) fn new(
        carrier: &'a Event,
        wanted: MessageKinds,
        messages: &'a mut Messages,
    ) -> Self {
        Self { carrier, wanted, backdated: None, messages }
    }

    /// When the call returned.
    pub(super) fn time(&self) -> u64 {
        self.carrier.time()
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

    /// Reports that any number of messages of any kind may have passed on the connection.
    pub(super) fn doubt_all(&mut self, cause: Missing) {
        self.doubt_all_but(MessageKinds::default(), cause);
    }

    /// As [`Self::doubt_all`], but for the kinds in `except`.
    pub(super) fn doubt_all_but(&mut self, except: MessageKinds, cause: Missing) {
        let kinds = self.wanted.iter().filter(|&kind| !except.contains(kind));
        kinds.for_each(|kind| self.doubt(kind, cause));
    }

    /// Reports messages in plaintext that is not tied to its connection. `fields` say which
    /// connection it may be.
    pub(super) fn doubt_plaintext(&mut self, fields: &[(Field, Value<'_>)]) {
        for kind in self.wanted.iter() {
            let Some(event) = self.push(kind, &[], Some(Missing::Carried)) else { continue };
            event.set_field(Field::Via, "tls".into());
            for &(field, value) in fields {
                event.set_field(field, value);
            }
        }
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
        Some(event)
    }
}
