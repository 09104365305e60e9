//! An outcome as the fields of a verdict record.

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::Outcome;

impl Serialize for Outcome {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("property", &self.property)?;
        map.serialize_entry("verdict", self.verdict.name())?;
        map.serialize_entry("at", &self.is_counted.then_some(self.at))?;
        map.serialize_entry("event", &self.event)?;
        map.serialize_entry("bindings", &Variables(self))?;
        map.serialize_entry("evidence", &self.evidence().collect::<Vec<_>>())?;
        if let Some(location) = &self.location {
            map.serialize_entry("location", location)?;
            map.serialize_entry("detail", &self.detail)?;
        }
        if let Some(deadline) = self.deadline {
            map.serialize_entry("deadline", &deadline)?;
        }
        if let Some(wait) = &self.wait {
            wait.serialize_into::<S>(&mut map)?;
        }
        if let Some(time) = self.wall_time() {
            map.serialize_entry("wall_time", &format_args!("{time}"))?;
        }
        if let Some(claim) = &self.claim {
            map.serialize_entry("description", claim)?;
        }
        if !self.ancestry.is_empty() {
            map.serialize_entry("ancestry", &self.ancestry)?;
        }
        if let Some(missing) = self.missing {
            map.serialize_entry("missing", missing.name())?;
            map.serialize_entry("reason", missing.reason())?;
            map.serialize_entry("remedy", &self.remedy())?;
        }
        if let Some(connection) = &self.connection {
            map.serialize_entry("connection", connection)?;
        }
        if self.vacuous {
            map.serialize_entry("vacuous", &true)?;
        }
        if let Some(derivation) = &self.derivation {
            map.serialize_entry("derivation", &derivation.steps)?;
            if let Some(note) = &derivation.note {
                map.serialize_entry("derivation_note", note)?;
            }
        }
        map.end()
    }
}

struct Variables<'a>(&'a Outcome);

impl Serialize for Variables<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.bindings())
    }
}
