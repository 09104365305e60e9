//! The names that a process has looked up, by the addresses that it was given for them.

use std::net::IpAddr;

use foldhash::HashMap;

use super::report::words;

/// The most addresses that are remembered. With more, all are forgotten.
const ADDRESS_LIMIT: usize = 16_384;
/// The most names of one address. With more, its name is unknown.
const NAME_LIMIT: usize = 16;

#[derive(Debug, Default)]
pub(super) struct Names {
    addresses: HashMap<IpAddr, Known>,
    size: usize,
}

#[derive(Debug, Default)]
struct Known {
    /// For each host, its names with spaces between them.
    names: Vec<Box<[u8]>>,
    /// Whether the address has been contacted since its latest look-up.
    is_used: bool,
}

impl Names {
    pub(super) fn size(&self) -> usize {
        self.size + self.addresses.capacity() * size_of::<(IpAddr, Known)>()
    }

    /// Many hosts can share an address, so a look-up replaces those that have led to a contact already.
    pub(super) fn learn(&mut self, address: IpAddr, name: &[u8]) {
        if self.addresses.len() >= ADDRESS_LIMIT {
            *self = Self::default();
        }
        let known = self.addresses.entry(address.to_canonical()).or_default();
        if std::mem::take(&mut known.is_used) {
            self.size -= known.names.drain(..).map(|name| name.len()).sum::<usize>();
        }
        if known.names.len() <= NAME_LIMIT && known.names.iter().all(|own| **own != *name) {
            self.size += name.len();
            known.names.push(name.into());
        }
    }

    /// The names by which `address` may be contacted now.
    pub(super) fn contact(&mut self, address: IpAddr) -> &[Box<[u8]>] {
        let Some(known) = self.addresses.get_mut(&address) else { return &[] };
        known.is_used = true;
        if known.names.len() > NAME_LIMIT { &[] } else { &known.names }
    }

    /// Whether the process has looked `name` up, and was given only other addresses than this one.
    pub(super) fn contradicts(&self, name: &[u8], address: IpAddr) -> bool {
        let has_name =
            |known: &Known| known.names.iter().flat_map(|own| words(own)).any(|own| own == name);
        !self.addresses.get(&address).is_some_and(has_name) && self.addresses.values().any(has_name)
    }
}
