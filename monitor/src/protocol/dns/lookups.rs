//! Reads the messages of one socket, and pairs each answer with its query.

use std::fmt::Display;
use std::hash::BuildHasher;
use std::io::Write;

use domain::base::iana::{Class, Opcode, Rtype};
use domain::base::{HeaderSection, Message, ParsedName, Question};
use domain::dep::octseq;
use domain::rdata::{A, Aaaa};
use foldhash::HashMap;
use foldhash::fast::FixedState;

use super::search::{Found, Search};
use super::{ANSWER, QUERY};
use crate::event::{Field, List, Missing, Value};
use crate::protocol::kinds::{MessageKind, MessageKinds};
use crate::protocol::output::Out;

/// The most queries that await their answers. Beyond that, the older half is forgotten.
const PENDING_LIMIT: usize = 4096;

#[derive(Debug, Default)]
pub(super) struct Lookups {
    /// The queries without an answer, by a hash of all that their answers repeat.
    pending: HashMap<u64, Asked>,
    count: u64,
    found: Found,
    /// The name and the type that the current message asks about, and then its code and its addresses.
    text: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
struct Asked {
    /// How many queries the socket had had by then.
    count: u64,
    time: u64,
    search: Option<Search>,
}

/// An ordinary query or answer, with one question.
pub(super) struct Lookup<'a> {
    message: Message<&'a [u8]>,
    question: Question<ParsedName<&'a [u8]>>,
}

impl<'a> Lookup<'a> {
    pub(super) fn parse(bytes: &'a [u8]) -> Option<Self> {
        let message = Message::from_octets(bytes).ok()?;
        let (header, counts) = (message.header(), message.header_counts());
        let mut parser = octseq::Parser::from_ref(bytes);
        parser.advance(size_of::<HeaderSection>()).ok()?;
        let question = Question::parse(&mut parser).ok().filter(|_| counts.qdcount() == 1)?;
        let is_usual = header.opcode() == Opcode::QUERY
            && [Class::IN, Class::CH, Class::ANY].contains(&question.qclass())
            && (header.qr() || counts.ancount() == 0);
        is_usual.then_some(Self { message, question })
    }

    pub(super) fn kind(&self) -> MessageKind {
        if self.message.header().qr() { ANSWER } else { QUERY }
    }
}

/// Whether `bytes` are a message that is no look-up, such as an update or a later part of a zone transfer.
pub(super) fn is_other_message(bytes: &[u8]) -> bool {
    Message::from_octets(bytes)
        .is_ok_and(|message| message.sections().is_ok() && message.header_counts().qdcount() <= 16)
}

impl Lookups {
    pub(super) fn owed(&self) -> MessageKinds {
        MessageKinds::from(ANSWER).only_if(!self.pending.is_empty())
    }

    pub(super) fn heap_size(&self) -> usize {
        self.pending.capacity() * size_of::<(u64, Asked)>()
            + self.found.heap_size()
            + self.text.capacity()
    }

    /// Reports a message. With a `cut`, only its start was captured.
    pub(super) fn take(
        &mut self,
        &Lookup { message, ref question }: &Lookup<'_>,
        cut: Option<Missing>,
        out: &mut Out<'_>,
    ) -> Option<()> {
        let (header, mut text) = (message.header(), std::mem::take(&mut self.text));
        text.clear();
        for label in question.qname().iter().filter(|label| !label.is_root()) {
            text.extend((!text.is_empty()).then_some(b'.'));
            // A dot or a space inside a label would make other names of it.
            let spelled = |&byte: &u8| {
                if byte == b'.' || byte <= b' ' { b'?' } else { byte.to_ascii_lowercase() }
            };
            text.extend(label.as_slice().iter().map(spelled));
        }
        let name_end = text.len();
        write_code(&mut text, question.qtype().to_mnemonic(), question.qtype())?;
        let (type_end, peer) = (text.len(), out.carrier().bytes(Field::Peer));
        let key = FixedState::default().hash_one((header.id(), &text, peer));
        if header.qr() {
            write_code(&mut text, header.rcode().to_mnemonic(), header.rcode())?;
            let code_end = text.len();
            let is_whole = write_addresses(message, &mut text).is_some() && cut.is_none();
            let (asked, host) = (self.pending.remove(&key), &text[..name_end]);
            let search = asked.and_then(|asked| asked.search);
            let (record, now) = (question.qtype(), out.time());
            let is_resolved = search.is_some_and(|search| {
                self.found.has_other_version(&host[..search.base], record, now)
            });
            if search.is_some() && text.len() > code_end {
                self.found.add(host, record, now);
            }
            let values = [
                text[type_end..code_end].into(),
                host.into(),
                text[name_end..type_end].into(),
                header.id().into(),
                search.map_or(Value::None, |search| host[..search.base].into()),
                search.is_some_and(|search| search.may_be_last).into(),
                is_resolved.into(),
                List::new(&text[code_end..], is_whole).into(),
                out.duration(asked.map(|asked| asked.time)),
            ];
            out.emit(ANSWER, &values);
        } else {
            let (host, record) = text.split_at(name_end);
            let Asked { search, .. } = self.ask(key, host, out);
            let base = search.map_or(Value::None, |search| host[..search.base].into());
            out.emit(QUERY, &[host.into(), record.into(), header.id().into(), base]);
        }
        self.text = text;
        Some(())
    }

    /// A query that is sent again is still the same query.
    fn ask(&mut self, key: u64, host: &[u8], out: &Out<'_>) -> Asked {
        if self.pending.len() >= PENDING_LIMIT {
            self.pending.retain(|_, asked| asked.count + PENDING_LIMIT as u64 / 2 > self.count);
        }
        *self.pending.entry(key).or_insert_with(|| {
            self.count += 1;
            Asked {
                count: self.count,
                time: out.time(),
                search: Search::of(host, out.carrier().field(Field::Search)),
            }
        })
    }
}

/// Appends a type or a result code. Copying its `mnemonic` is far cheaper than formatting it.
fn write_code(text: &mut Vec<u8>, mnemonic: Option<&[u8]>, code: impl Display) -> Option<()> {
    match mnemonic {
        Some(mnemonic) => text.extend_from_slice(mnemonic),
        None => write!(text, "{code}").ok()?,
    }
    Some(())
}

/// Appends the addresses among the answers of `message`, each ended by a NUL.
fn write_addresses(message: Message<&[u8]>, list: &mut Vec<u8>) -> Option<()> {
    for record in message.answer().ok()? {
        let record = record.ok()?;
        match record.rtype() {
            Rtype::A => {
                let octets = record.to_record::<A>().ok()??.data().addr().octets();
                for (octet, after) in octets.into_iter().zip(*b"...\0") {
                    list.extend_from_slice(itoa::Buffer::new().format(octet).as_bytes());
                    list.push(after);
                }
            }
            Rtype::AAAA => {
                write!(list, "{}\0", record.to_record::<Aaaa>().ok()??.data().addr()).ok()?
            }
            _ => {}
        }
    }
    Some(())
}
