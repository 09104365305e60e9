//! `stream contains x` and `plaintext contains x`. Keeps the last bytes of each stream, its *tail*, to
//! find a string that is split between calls.

use foldhash::HashMap;

use super::text::Text;
use super::{UNSEEN, undefined};
use crate::event::{
    Event, Field, GapExtent, Kind, Missing, Value, looks_like_dtls_or_quic, looks_like_ssh,
    looks_like_tls,
};
use crate::language::logic::{Expr, Layer};

/// How many bytes of each stream are kept when the needle is not a literal.
const WINDOW: usize = 4096;
/// Once there are this many tails, a gap in one connection counts as a gap in all.
const TAIL_LIMIT: usize = 1 << 16;

/// The tails of all the streams that one monitor follows.
#[derive(Clone, Debug)]
pub(crate) struct Streams {
    /// The needles, unless one of them is computed.
    literals: Option<Vec<Vec<u8>>>,
    tails: HashMap<StreamId, Tail>,
    /// After a gap, why the earlier bytes of a stream without a tail are unknown, for each sort of stream.
    past: [Option<Missing>; Sort::ALL.len()],
    /// Buffers of dropped tails, kept for reuse.
    spare: Vec<Vec<u8>>,
    buffered: usize,
    /// Whether the plaintext of TLS comes as events of its own, as in [`Options`](crate::Options).
    has_plaintext: bool,
}

/// The sorts of stream that a gap can hit alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Sort {
    Plaintext,
    File,
    Other,
}

impl Sort {
    const ALL: [Self; 3] = [Self::Plaintext, Self::File, Self::Other];

    fn of(event: &Event) -> Self {
        match event.field(Field::Via).as_bytes() {
            Some(b"tls") => Self::Plaintext,
            Some(b"file") => Self::File,
            _ => Self::Other,
        }
    }
}

/// Identifies a stream by its direction, its sort and its connection. A trace
/// without `conn` uses the pid and the descriptor instead.
type StreamId = (Option<Kind>, Sort, Option<u32>, Option<i128>);

#[derive(Clone, Debug)]
struct Tail {
    bytes: Vec<u8>,
    /// Set when the bytes before `bytes` are unknown, and could be part of a match.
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
            past: [None; _],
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
            other => self.hidden_by_encryption(event).map_or(other, Value::Unknown),
        }
    }

    /// Why the plaintext of `event` is not seen, if it is encrypted.
    fn hidden_by_encryption(&self, event: &Event) -> Option<Missing> {
        let (data, via) = (Text::of(event.data())?.seen, event.field(Field::Via).as_bytes());
        match via {
            Some(b"file" | b"tty") => None,
            Some(b"udp") => looks_like_dtls_or_quic(data).then_some(Missing::Cipher),
            _ if !looks_like_tls(data) => looks_like_ssh(data).then_some(Missing::Cipher),
            _ if !self.has_plaintext => Some(Missing::Encrypted),
            // On a socket, missing TLS plaintext is reported as a gap instead.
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
            Ok(None) => (&[][..], self.past[Sort::of(event) as usize]),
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
            Err(missing) if Sort::of(event) == Sort::Plaintext => {
                return self.forget(Sort::Plaintext, missing);
            }
            Err(missing) => return self.interrupt(GapExtent::Everything, missing),
        };
        let past = self.past[key.1 as usize];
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

    /// Records that bytes may have been missed on the streams within `extent`.
    pub(crate) fn interrupt(&mut self, extent: GapExtent, cause: Missing) {
        if extent == GapExtent::Files {
            return self.forget(Sort::File, cause);
        }
        if let Some(conn) = extent.conn() {
            for (kind, sort) in [Kind::Send, Kind::Recv]
                .into_iter()
                .flat_map(|kind| Sort::ALL.map(|sort| (kind, sort)))
            {
                let key = (Some(kind), sort, None, Some(conn.into()));
                let old = self.tails.insert(key, Tail { bytes: Vec::new(), before: Some(cause) });
                self.buffered -= old.map_or(0, |tail| tail.bytes.capacity());
            }
            // No event says when such a connection has ended, so the number of tails needs a limit.
            if self.tails.len() < TAIL_LIMIT {
                return;
            }
        }
        for sort in Sort::ALL {
            self.forget(sort, cause);
        }
    }

    /// Drops the tails of all the streams of one sort, after missed bytes.
    fn forget(&mut self, sort: Sort, cause: Missing) {
        for (_, mut tail) in self.tails.extract_if(|key, _| key.1 == sort) {
            tail.bytes.clear();
            self.spare.push(tail.bytes);
        }
        self.past[sort as usize] = Some(cause);
    }

    pub(crate) fn heap_size(&self) -> usize {
        self.buffered + self.tails.capacity() * size_of::<(StreamId, Tail)>()
    }
}

fn key(event: &Event) -> Result<StreamId, Missing> {
    let sort = Sort::of(event);
    match event.field(Field::Conn) {
        Value::Int(conn) => Ok((event.kind(), sort, None, Some(conn))),
        Value::Unknown(missing) => Err(missing),
        _ => Ok((event.kind(), sort, Some(event.pid()), event.field(Field::Fd).as_int())),
    }
}
