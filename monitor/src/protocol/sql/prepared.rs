//! The statements that a connection has prepared.

use std::borrow::Borrow;
use std::hash::Hash;

use foldhash::HashMap;

use crate::event::{Missing, Owned, Value};

/// The most statements that are kept, and the most bytes of them. Any further one is unknown.
const COUNT_LIMIT: usize = 4096;
const SIZE_LIMIT: usize = 4 << 20;

/// The text of each statement, by its name or its number.
#[derive(Debug, Default)]
pub(in crate::protocol) struct Prepared<K> {
    texts: HashMap<K, Owned>,
    size: usize,
    has_overflowed: bool,
}

impl<K: Hash + Eq> Prepared<K> {
    pub(in crate::protocol) fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Value<'_>
    where
        K: Borrow<Q>,
    {
        let cause = if self.has_overflowed { Missing::Field } else { Missing::Beginning };
        self.texts.get(key).map_or(Value::Unknown(cause), Owned::get)
    }

    /// A key that is used again keeps its memory.
    pub(in crate::protocol) fn set<Q>(&mut self, key: &Q, text: Value<'_>)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let has_room = self.texts.len() < COUNT_LIMIT && self.size < SIZE_LIMIT;
        match self.texts.get_mut(key) {
            Some(known) => {
                let len = text.as_bytes().map_or(usize::MAX, <[u8]>::len);
                let fits = self.size < SIZE_LIMIT || len <= known.heap_size();
                self.size -= known.heap_size();
                known.set(if fits { text } else { Value::Unknown(Missing::Field) });
                self.size += known.heap_size();
            }
            None if has_room => {
                let text = Owned::new(text);
                self.size += text.heap_size() + size_of_val(key);
                self.texts.insert(key.to_owned(), text);
            }
            None => self.has_overflowed = true,
        }
    }

    pub(in crate::protocol) fn remove<Q: Hash + Eq + ?Sized>(&mut self, key: &Q)
    where
        K: Borrow<Q>,
    {
        self.size -= self.texts.remove(key).map_or(0, |text| text.heap_size() + size_of_val(key));
    }

    pub(in crate::protocol) fn len(&self) -> usize {
        self.texts.len()
    }

    pub(in crate::protocol) fn heap_size(&self) -> usize {
        self.size + self.texts.capacity() * size_of::<(K, Owned)>()
    }
}
