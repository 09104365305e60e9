//! A client's subscriptions, worked out from the server's confirmations.

/// What can be subscribed to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Family {
    Channels,
    Patterns,
    Shards,
}

/// One of the six commands that subscribe and unsubscribe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Change {
    family: Family,
    pub(super) adds: bool,
}

impl Change {
    /// The command of this name, which its confirmations start with too.
    pub(super) fn named(name: &[u8]) -> Option<Self> {
        let (prefix, verb) = name.split_at(name.len().checked_sub("subscribe".len())?);
        if !verb.eq_ignore_ascii_case(b"subscribe") {
            return None;
        }
        let (family, adds) = match &prefix.to_ascii_lowercase()[..] {
            b"" => (Family::Channels, true),
            b"un" => (Family::Channels, false),
            b"p" => (Family::Patterns, true),
            b"pun" => (Family::Patterns, false),
            b"s" => (Family::Shards, true),
            b"sun" => (Family::Shards, false),
            _ => return None,
        };
        Some(Self { family, adds })
    }
}

/// Whether an array that starts with `word` brings something that was published.
pub(super) fn is_publication(word: &[u8]) -> bool {
    matches!(word, b"message" | b"pmessage" | b"smessage")
}

#[derive(Debug, Default)]
pub(super) struct PubSubChannels {
    /// How many subscriptions there are of each family.
    counts: [u64; 3],
    /// Whether the server sends confirmations and publications as arrays, as in RESP2, and not as
    /// pushes.
    uses_arrays: bool,
    /// The command that is still being confirmed, and how many more times. `None` stands for
    /// once for each subscription of its family.
    owed: Option<(Change, Option<u64>)>,
}

impl PubSubChannels {
    /// Whether an array can be something other than a reply.
    pub(super) fn may_send_arrays(&self) -> bool {
        self.uses_arrays && (self.counts != [0; 3] || self.owed.is_some())
    }

    /// Whether the next confirmation of `change` belongs to a command that has had its first
    /// confirmation.
    pub(super) fn owes(&self, change: Change) -> bool {
        self.owed.is_some_and(|(owed, _)| owed == change)
    }

    pub(super) fn owes_any(&self) -> bool {
        self.owed.is_some()
    }

    /// The first confirmation of a command that names this many channels has begun.
    pub(super) fn expect(&mut self, change: Change, channels: u64) {
        self.owed = Some((change, Some(channels).filter(|&channels| channels > 0)));
    }

    /// Takes a confirmation, whose `count` is of channels and patterns together, or else of shards.
    pub(super) fn confirm(&mut self, change: Change, count: u64, is_array: bool) {
        let others = match change.family {
            Family::Channels => self.counts[Family::Patterns as usize],
            Family::Patterns => self.counts[Family::Channels as usize],
            Family::Shards => 0,
        };
        let own = count.saturating_sub(others);
        if count < others {
            self.counts[..Family::Shards as usize].fill(0);
        }
        self.counts[change.family as usize] = own;
        self.uses_arrays = is_array;
        self.owed = match self.owed {
            Some((owed, Some(left @ 2..))) if owed == change => Some((owed, Some(left - 1))),
            Some((owed, left)) if owed == change && (left.is_some() || own == 0) => None,
            owed => owed,
        };
    }

    /// Assumes a subscription, because a publication came in an array. It may be older than the attach.
    pub(super) fn infer(&mut self) {
        if !self.may_send_arrays() {
            *self = Self { counts: [1, 0, 0], uses_arrays: true, owed: None };
        }
    }
}
