//! `stream contains x` and `plaintext contains x`: remembers how each connection's bytes ended, to
//! see across calls.

use foldhash::HashMap;

use super::text::Text;
use super::{UNSEEN, undefined};
use crate::event::{
    Event, Field, Kind, Missing, Value, looks_like_dtls_or_quic, looks_like_ssh, looks_like_tls,
};
use crate::language::logic::{Expr, Layer};

/// How many bytes of each stream are kept when the needle is not a literal.
const WINDOW: usize = 4096;
/// With this many tails, a gap in one connection counts for all.
const TAIL_LIMIT: usize = 1 << 16;

#[derive(Clone, Debug)]
pub(crate) struct Streams {
    /// The needles, unless one of them is computed.
    literals: Option<Vec<Vec<u8>>>,
    tails: HashMap<StreamId, Tail>,
    /// Why the past of a stream without a tail is unknown, once events were missed. The second is
    /// for the plaintext of TLS.
    past: [Option<Missing>; 2],
    /// Buffers of tails that were dropped.
    spare: Vec<Vec<u8>>,
    buffered: usize,
    /// As in [`Options`](crate::Options).
    has_plaintext: bool,
}

/// A direction, whether it is the plaintext of TLS, and a connection. A trace without `conn` has a
/// process and a descriptor instead.
type StreamId = (Option<Kind>, bool, Option<u32>, Option<i128>);

#[derive(Clone, Debug)]
struct Tail {
    bytes: Vec<u8>,
    /// Set when the bytes before these are unknown, and could matter.
    before: Option<Missing>,
}

impl Streams {
    pub(crate) fn new(needles: &[Expr], has_plaintext: bool) -> Self {
        let literal = |needle: &Expr| match needle {
            Expr::Const(value) => value.get().as_bytes().map(<[u8]>::to_vec),
            _ => None,
        };
        let literals = needles.iter().map(literal).collect();
        Self {
            literals,
            tails: HashMap::default(),
            past: [None; 2],
            spare: Vec::new(),
            buffered: 0,
            has_plaintext,
        }
    }

    /// Whether `event` carries the last byte of an occurrence of `needle` in that layer.
    pub(super) fn contains(
        &self,
        layer: Layer,
        event: &Event,
        needle: Value<'_>,
    ) -> Value<'static> {
        match self.completes(event, needle) {
            found @ (Value::Bool(true) | Value::None) => found,
            other if layer == Layer::Stream => other,
            other => self.cipher(event).map_or(other, Value::Unknown),
        }
    }

    /// Why the plaintext of `event` is not seen, if it is encrypted.
    fn cipher(&self, event: &Event) -> Option<Missing> {
        let (data, via) = (Text::of(event.data())?.seen, event.field(Field::Via).as_bytes());
        match via {
            Some(b"file" | b"tty") => None,
            Some(b"udp") => looks_like_dtls_or_quic(data).then_some(Missing::Cipher),
            _ if !looks_like_tls(data) => looks_like_ssh(data).then_some(Missing::Cipher),
            _ if !self.has_plaintext => Some(Missing::Encrypted),
            // On a socket, TLS whose plaintext is not seen gives a gap.
            Some(b"tcp" | b"unix") | None => None,
            Some(_) => Some(Missing::Tls),
        }
    }

    fn completes(&self, event: &Event, needle: Value<'_>) -> Value<'static> {
        let Some((data, wanted)) = Text::of(event.data()).zip(Text::of(needle)) else {
            return undefined(event.data(), needle);
        };
        let mut result = data.contains(wanted).map_or(UNSEEN, Value::Bool);
        if result == true.into() || !wanted.is_whole() {
            return if wanted.is_whole() { result } else { UNSEEN };
        }
        let (tail, before) = match key(event).map(|key| self.tails.get(&key)) {
            Ok(Some(tail)) => (&tail.bytes[..], tail.before),
            Ok(None) => (&[][..], self.past[usize::from(is_plaintext(event))]),
            Err(missing) => (&[][..], Some(missing)),
        };
        for split in 1..wanted.len {
            let (head, rest) = (&wanted.seen[..split], wanted.slice(split, wanted.len));
            let doubt = match before {
                _ if tail.ends_with(head) => None,
                Some(missing) if head.ends_with(tail) => Some(missing),
                _ => continue,
            };
            match (data.starts(rest), doubt) {
                (Some(false), _) => {}
                (Some(true), None) => return true.into(),
                (_, doubt) => result = doubt.map_or(UNSEEN, Value::Unknown),
            }
        }
        result
    }

    /// Appends the bytes of `event` to its stream.
    pub(crate) fn extend(&mut self, event: &Event) {
        if !event.is_transfer() {
            return;
        }
        let key = match key(event) {
            Ok(key) => key,
            Err(missing) if is_plaintext(event) => return self.forget(true, missing),
            Err(missing) => return self.interrupt(None, missing),
        };
        let past = self.past[usize::from(key.1)];
        let fresh = || Tail { bytes: self.spare.pop().unwrap_or_default(), before: past };
        let mut tail = self.tails.remove(&key).unwrap_or_else(fresh);
        self.buffered -= tail.bytes.capacity();
        match event.data() {
            Value::Bytes(bytes) => self.append(&mut tail, bytes),
            Value::None => {}
            cut => {
                tail.bytes.clear();
                tail.before = cut.missing();
            }
        }
        self.buffered += tail.bytes.capacity();
        if tail.bytes.is_empty() && tail.before == past {
            self.spare.push(tail.bytes);
        } else {
            self.tails.insert(key, tail);
        }
    }

    fn append(&self, tail: &mut Tail, bytes: &[u8]) {
        let window = self
            .literals
            .as_ref()
            .map_or(WINDOW, |all| all.iter().map(Vec::len).max().unwrap_or(0));
        let total = tail.bytes.len() + bytes.len();
        tail.bytes.drain(..total.saturating_sub(window).min(tail.bytes.len()));
        tail.bytes.extend_from_slice(&bytes[bytes.len().saturating_sub(window)..]);
        match &self.literals {
            None if total > window => tail.before = Some(Missing::Payload),
            Some(literals) if total >= window || tail.before.is_none() => {
                // Only a tail that starts a needle is worth keeping, so most streams cost nothing.
                let begins = |start: &usize| {
                    literals.iter().any(|needle| needle.starts_with(&tail.bytes[*start..]))
                };
                let start = (0..tail.bytes.len()).find(begins).unwrap_or(tail.bytes.len());
                tail.bytes.drain(..start);
                tail.before = None;
            }
            _ => {}
        }
    }

    /// Bytes may have gone by unseen on the streams of `conn`, or without one on any.
    pub(crate) fn interrupt(&mut self, conn: Option<u64>, cause: Missing) {
        if let Some(conn) = conn {
            for (kind, is_plaintext) in
                [Kind::Send, Kind::Recv].into_iter().flat_map(|kind| [(kind, false), (kind, true)])
            {
                let key = (Some(kind), is_plaintext, None, Some(conn.into()));
                let old = self.tails.insert(key, Tail { bytes: Vec::new(), before: Some(cause) });
                self.buffered -= old.map_or(0, |tail| tail.bytes.capacity());
            }
            // No event says when such a connection has ended.
            if self.tails.len() < TAIL_LIMIT {
                return;
            }
        }
        self.forget(false, cause);
        self.forget(true, cause);
    }

    /// Bytes may have gone by unseen on any stream of TLS's plaintext, or else on any other.
    fn forget(&mut self, is_plaintext: bool, cause: Missing) {
        for (_, mut tail) in self.tails.extract_if(|key, _| key.1 == is_plaintext) {
            tail.bytes.clear();
            self.spare.push(tail.bytes);
        }
        self.past[usize::from(is_plaintext)] = Some(cause);
    }

    pub(crate) fn heap_size(&self) -> usize {
        self.buffered + self.tails.capacity() * size_of::<(StreamId, Tail)>()
    }
}

fn is_plaintext(event: &Event) -> bool {
    event.field(Field::Via) == Value::Bytes(b"tls")
}

fn key(event: &Event) -> Result<StreamId, Missing> {
    let is_plaintext = is_plaintext(event);
    match event.field(Field::Conn) {
        Value::Int(conn) => Ok((event.kind(), is_plaintext, None, Some(conn))),
        Value::Unknown(missing) => Err(missing),
        _ => Ok((event.kind(), is_plaintext, Some(event.pid()), event.field(Field::Fd).as_int())),
    }
}
