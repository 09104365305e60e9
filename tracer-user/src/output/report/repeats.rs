//! Counts the violations that say the same as an earlier one, so that a report explains each only once.

use std::fmt::{self, Write};
use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::HashMap;
use foldhash::quality::FixedState;
use monitor::analysis::Finding;
use monitor::{Escaped, Event, Value};

/// How many different violations are told apart. Beyond those, each is explained.
const GROUP_LIMIT: usize = 4096;
/// The fields that differ from one time to the next, although the same thing happens.
const INCIDENTAL: [&str; 7] = ["fd", "conn", "number", "parent", "child", "sender", "inode"];

#[derive(Default)]
pub(super) struct Repeats {
    /// The groups, in the order of their first violations.
    groups: Vec<Group>,
    /// For each fingerprint, its group's position.
    positions: HashMap<u64, usize>,
}

/// Violations of one property, by programs of one name, whose events agree.
pub(super) struct Group {
    title: String,
    count: u64,
    /// The count that the report has last given.
    told: u64,
}

impl Repeats {
    /// Counts a violation. Returns its group if it is a repeat.
    pub(super) fn add(&mut self, finding: &Finding) -> Option<&mut Group> {
        let fingerprint = fingerprint(finding);
        if let Some(&position) = self.positions.get(&fingerprint) {
            self.groups[position].count += 1;
            return Some(&mut self.groups[position]);
        }
        if self.groups.len() < GROUP_LIMIT {
            self.positions.insert(fingerprint, self.groups.len());
            self.groups.push(Group { title: title(finding), count: 1, told: 1 });
        }
        None
    }

    /// How often `finding` has happened.
    pub(super) fn count(&self, finding: &Finding) -> u64 {
        let position = self.positions.get(&fingerprint(finding)).filter(|_| finding.is_violation());
        position.map_or(1, |&position| self.groups[position].count)
    }

    /// The groups that have grown since the report last gave their counts.
    pub(super) fn untold(&self) -> impl Iterator<Item = &Group> {
        self.groups.iter().filter(|group| group.count > group.told)
    }
}

impl Group {
    /// Whether a report that goes on for long should give the count now. It does so at each power of ten.
    pub(super) fn is_due(&mut self) -> bool {
        let is_due = self.count == 10 * self.told;
        if is_due {
            self.told = self.count;
        }
        is_due
    }
}

impl fmt::Display for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "violated {} times: {}", self.count, self.title)
    }
}

fn events(finding: &Finding) -> impl Iterator<Item = &Event> {
    finding.outcome.evidence().chain(finding.outcome.event())
}

fn title(finding: &Finding) -> String {
    let mut title = finding.outcome.property().to_owned();
    if let Some(name) = &finding.subject.name {
        _ = write!(title, " ({})", Escaped(name));
    }
    if let Some(event) = events(finding).last() {
        _ = write!(title, "\n  first: {event:.60}");
    }
    title
}

/// A number that is the same for findings that say the same, also from one run to the next.
pub(super) fn fingerprint(finding: &Finding) -> u64 {
    let (outcome, mut hasher) = (&finding.outcome, FixedState::default().build_hasher());
    let place = outcome.location().map(monitor::Location::text);
    let key = finding.subject.key().map(|key| key.to_string());
    (outcome.property(), outcome.verdict().name(), place, &finding.subject.name, key)
        .hash(&mut hasher);
    for event in events(finding) {
        event.kind_name().hash(&mut hasher);
        // A client's port is chosen anew for each connection.
        let client = if event.get("accepted") == true.into() { "peer" } else { "local" };
        let is_telling = |name: &str| {
            !INCIDENTAL.contains(&name) && (name != client || event.kind_name() == "listen")
        };
        for (name, value) in event.fields().filter(|(name, _)| is_telling(name)) {
            match value {
                Value::Bytes(bytes) | Value::Cut { seen: bytes, .. } => {
                    (name, bytes).hash(&mut hasher)
                }
                Value::List(list) => list.items().for_each(|item| item.hash(&mut hasher)),
                _ => (name, value.to_string()).hash(&mut hasher),
            }
        }
    }
    hasher.finish()
}
