//! Makes events of the messages in one call.

use crate::event::{Event, Field, MessageKind, Missing, Value};

#[derive(Debug)]
pub(crate) struct Message {
    pub(crate) event: Event,
    /// If set, any number of such messages may have passed here, or none.
    pub(crate) doubt: Option<Missing>,
}

/// A copy of `carrier` at the time of its `messages`, if those count from before it returned.
pub(crate) fn backdate(carrier: &Event, messages: &[Message]) -> Option<Event> {
    let time = messages.last()?.event.time();
    (time < carrier.time()).then(|| {
        let mut copy = carrier.clone().at(time);
        copy.set_began(None);
        copy
    })
}

pub(super) struct Out<'a> {
    carrier: &'a Event,
    kinds: &'a [MessageKind],
    /// When the messages count as having passed, if that is before the call returned.
    pub(super) backdated: Option<u64>,
    messages: Vec<Message>,
}

impl<'a> Out<'a> {
    /// Keeps only messages of `kinds`.
    pub(super) fn new(carrier: &'a Event, kinds: &'a [MessageKind]) -> Self {
        Self { carrier, kinds, backdated: None, messages: Vec::new() }
    }

    /// When the call returned.
    pub(super) fn time(&self) -> u64 {
        self.carrier.time()
    }

    pub(super) fn wants(&self, kinds: [MessageKind; 2]) -> bool {
        kinds.iter().any(|kind| self.kinds.contains(kind))
    }

    /// `values` are in the order of the kind's fields.
    pub(super) fn emit(&mut self, kind: MessageKind, values: &[Value<'_>]) {
        self.push(kind, values, None);
    }

    /// Bytes that are a message with these `values`, unless they are part of a body.
    pub(super) fn suspect(&mut self, kind: MessageKind, values: &[Value<'_>], cause: Missing) {
        self.push(kind, values, Some(cause));
    }

    /// Messages of which nothing is known but their connection.
    pub(super) fn doubt(&mut self, kind: MessageKind, cause: Missing) {
        self.push(kind, &[], Some(cause));
    }

    pub(super) fn doubt_all(&mut self, cause: Missing) {
        self.kinds.iter().for_each(|&kind| self.doubt(kind, cause));
    }

    /// Messages in plaintext that is not tied to its connection. `fields` say which connection it may be.
    pub(super) fn doubt_plaintext(&mut self, fields: &[(Field, Value<'_>)]) {
        let earlier = self.messages.len();
        self.doubt_all(Missing::Carried);
        for Message { event, .. } in &mut self.messages[earlier..] {
            event.set_field(Field::Via, "tls".into());
            for &(field, value) in fields {
                event.set_field(field, value);
            }
        }
    }

    pub(super) fn into_messages(self) -> Vec<Message> {
        self.messages
    }

    /// The fields beyond `values` are unknown.
    fn push(&mut self, kind: MessageKind, values: &[Value<'_>], doubt: Option<Missing>) {
        if !self.kinds.contains(&kind) {
            return;
        }
        let mut event = Event::new(kind.name());
        let unknown = std::iter::repeat(Value::Unknown(doubt.unwrap_or(Missing::Field)));
        let own = kind.fields().iter().zip(values.iter().copied().chain(unknown));
        for (&(name, _), value) in own.filter(|(_, value)| *value != Value::None) {
            event.set(name, value);
        }
        for &field in Field::STAMP.iter().chain(&MessageKind::DESCRIPTOR).chain(&[Field::Uid]) {
            match self.carrier.field(field) {
                Value::None => {}
                value => event.set_field(field, value),
            }
        }
        match self.backdated {
            Some(time) => event.set_field(Field::Time, time.into()),
            None => _ = event.set_began(self.carrier.began()),
        }
        self.messages.push(Message { event, doubt });
    }
}
