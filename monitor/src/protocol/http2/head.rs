//! What the messages need of one block of headers.

use super::hpack::{HeaderField, StringDecoder, Table};
use crate::event::{List, Missing, Stored, Value};
use crate::protocol::chunk::decimal;
use crate::protocol::http::list_header;
use crate::protocol::parser::Toward;

/// The most bytes of a list of headers. A few bytes of a block can stand for far more.
const LIST_LIMIT: usize = 256 << 10;

/// A header that is picked out by its name.
#[derive(Clone, Copy, Debug)]
pub(super) enum Picked {
    Method,
    Path,
    Authority,
    ContentType,
    Timeout,
    Status,
    GrpcStatus,
    GrpcMessage,
}

impl Picked {
    #[inline]
    fn of(name: &[u8], toward: Toward) -> Option<Self> {
        Some(match (toward, name) {
            (Toward::Server, b":method") => Self::Method,
            (Toward::Server, b":path") => Self::Path,
            (Toward::Server, b":authority" | b"host") => Self::Authority,
            (Toward::Server, b"content-type") => Self::ContentType,
            (Toward::Server, b"grpc-timeout") => Self::Timeout,
            (Toward::Client, b":status") => Self::Status,
            (Toward::Client, b"grpc-status") => Self::GrpcStatus,
            (Toward::Client, b"grpc-message") => Self::GrpcMessage,
            _ => return None,
        })
    }
}

/// A block of headers, decoded.
#[derive(Debug, Default)]
pub(super) struct Head {
    picked: [Stored; Picked::GrpcMessage as usize + 1],
    /// The bytes of the list of all headers, and whether it is whole. It is empty unless it is wanted.
    list: Vec<u8>,
    is_listed: bool,
    bytes: Vec<u8>,
    /// Why the names of some headers are not known, if they are not.
    unknown: Option<Missing>,
    /// Whether the block is known to have no pseudo-header, and so to be trailers.
    pub(super) is_trailers: bool,
}

impl Head {
    pub(super) fn heap_size(&self) -> usize {
        self.list.capacity() + self.bytes.capacity()
    }

    /// Becomes the headers of `block`. With a `cut`, that is only the start of a block.
    pub(super) fn decode(
        &mut self,
        (block, cut): (&[u8], Option<Missing>),
        table: &mut Table,
        toward: Toward,
        lists: bool,
        strings: &mut StringDecoder,
    ) -> Result<(), Missing> {
        self.picked = Default::default();
        self.list.clear();
        self.bytes.clear();
        (self.is_listed, self.unknown, self.is_trailers) = (lists, cut, false);
        let (cause, mut is_first) = (table.unknown, true);
        let decoded = table.decode(
            block,
            #[inline(always)]
            |HeaderField { name, value }| {
                let is_pseudo = name.map(|name| name.starts_with(b":"));
                self.is_trailers |= std::mem::take(&mut is_first) && is_pseudo == Some(false);
                let Some((name, value)) = name.zip(value) else {
                    self.unknown.get_or_insert(cause);
                    return Ok(false);
                };
                let picked = Picked::of(name, toward)
                    .filter(|&own| matches!(self.picked[own as usize], Stored::None));
                self.is_listed &= self.list.len() < LIST_LIMIT;
                let is_listed = self.is_listed && is_pseudo == Some(false);
                if picked.is_none() && !is_listed {
                    return Ok(false);
                }
                let value = strings.decode(value)?;
                if let Some(picked) = picked {
                    self.picked[picked as usize] = Stored::new(value.into(), &mut self.bytes);
                }
                if is_listed {
                    list_header(&mut self.list, name, value);
                }
                Ok(true)
            },
        );
        // The rest of the block may have added any entries.
        cut.map_or(decoded, |cause| {
            *table = Table::after(cause);
            Ok(())
        })
    }

    #[inline]
    pub(super) fn get(&self, header: Picked) -> Value<'_> {
        match (self.picked[header as usize], self.unknown) {
            (Stored::None, Some(cause)) => Value::Unknown(cause),
            (stored, _) => stored.get(&self.bytes),
        }
    }

    /// The value of a header that holds a number.
    #[inline]
    pub(super) fn number(&self, header: Picked) -> Value<'static> {
        match self.get(header) {
            Value::Bytes(digits) => {
                decimal(digits).map_or(Value::Unknown(Missing::Protocol), Value::from)
            }
            Value::Unknown(cause) => Value::Unknown(cause),
            _ => Value::None,
        }
    }

    pub(super) fn list(&self) -> Value<'_> {
        List::new(&self.list, self.is_listed && self.unknown.is_none()).into()
    }

    /// The head of a request that was made in HTTP/1.
    pub(super) fn of_request(method: Value<'_>, target: Value<'_>, host: Value<'_>) -> Self {
        let mut head = Self::default();
        for (header, value) in
            [(Picked::Method, method), (Picked::Path, target), (Picked::Authority, host)]
        {
            head.picked[header as usize] = Stored::new(value, &mut head.bytes);
        }
        head
    }

    /// The head of a request that was made before the attach.
    pub(super) fn unseen() -> Self {
        Self { unknown: Some(Missing::Beginning), ..Self::default() }
    }
}
