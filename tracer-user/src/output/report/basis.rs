//! How much each property has judged, so that a pass shows its evidence.

use std::collections::BTreeMap;

use monitor::internal::is_rare_message;
use monitor::{Property, Verdict};
use serde::Serialize;

use super::PropertyRow;

/// A property's entry in the JSON summary.
#[derive(Serialize)]
pub(super) struct BasisRecord {
    judged: u64,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    messages: BTreeMap<&'static str, u64>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    inline: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    filtered: bool,
}

impl PropertyRow {
    pub(super) fn basis_record(&self) -> Option<BasisRecord> {
        self.basis.map(|basis| BasisRecord {
            judged: basis.judged.events(),
            messages: self.messages().collect(),
            inline: basis.is_inline,
            filtered: basis.is_filtered,
        })
    }

    /// Describes what the property's monitors have judged, as a clause for the summary.
    pub(super) fn basis_clause(&self) -> Option<String> {
        let basis = self.basis?;
        if basis.is_inline {
            return Some("ran in the kernel".to_owned());
        }
        let mut parts: Vec<_> =
            self.messages().map(|(kind, count)| quantity(count, split(kind).1)).collect();
        if parts.is_empty() {
            let place = if basis.is_filtered { " that left the kernel" } else { "" };
            parts.push(quantity(basis.judged.events(), "event") + place);
        }
        let last = parts.pop()?;
        let all = if parts.is_empty() { last } else { format!("{} and {last}", parts.join(", ")) };
        let opening =
            if self.has_passed() && !self.is_block { "no violation in" } else { "judged" };
        Some(format!("{opening} {all}"))
    }

    /// A warning if the property saw no message of a protocol that it is about.
    ///
    /// There is no warning if a verdict already fails the check.
    pub(super) fn vacuity(&self) -> Option<String> {
        let has_seen =
            |protocol| self.messages().any(|(kind, count)| split(kind).0 == protocol && count > 0);
        let unseen = self.messages().filter(|(kind, _)| !has_seen(split(kind).0));
        let kinds: Vec<_> = unseen.map(|(kind, _)| format!("`{kind}`")).collect();
        let counts = (self.has_passed() || self.is_block) && !self.is_withdrawn;
        (!kinds.is_empty() && counts && !self.is_module_exercised)
            .then(|| format!("`{}` saw no {}", self.name, kinds.join(" and no ")))
    }

    /// The property's module, if a `use` of the whole module brought the property in.
    pub(super) fn module(&self) -> Option<&str> {
        self.property.as_ref()?.module()
    }

    pub(super) fn has_judged_messages(&self) -> bool {
        self.messages().any(|(_, count)| count > 0)
    }

    fn has_passed(&self) -> bool {
        matches!(self.verdicts.gravest(), Some(Verdict::Satisfied | Verdict::Undecided))
    }

    /// Each kind of message that the property names, and how many of them were judged. A rare kind is left out
    /// if it has none.
    fn messages(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let all = self.property.iter().zip(&self.basis).flat_map(|(property, basis)| {
            property.messages().map(|kind| (kind, basis.judged.messages(kind)))
        });
        let has_others =
            || self.property.iter().flat_map(Property::messages).any(|kind| !is_rare_message(kind));
        all.filter(move |&(kind, count)| count > 0 || !is_rare_message(kind) || !has_others())
    }
}

/// The protocol and the noun in the name of a kind of message, such as `http_request`.
fn split(kind: &str) -> (&str, &str) {
    kind.split_once('_').unwrap_or((kind, "message"))
}

/// As in "13,679 replies".
fn quantity(count: u64, noun: &str) -> String {
    let mut digits = count.to_string();
    for end in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(end, ',');
    }
    match noun.strip_suffix('y') {
        _ if count == 1 || noun.ends_with("ed") => format!("{digits} {noun}"),
        Some(stem) => format!("{digits} {stem}ies"),
        None => format!("{digits} {noun}s"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quantity_has_its_thousands_and_its_plural() {
        assert_eq!(
            [0, 1, 999, 1_000, 123_456, 1_234_567].map(|count| quantity(count, "reply")),
            [
                "0 replies",
                "1 reply",
                "999 replies",
                "1,000 replies",
                "123,456 replies",
                "1,234,567 replies"
            ]
        );
    }
}
