//! A program that led to a finding.

use std::fmt;

use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::event::{Escaped, Value};

/// How many bytes of a command line the text shows.
const SHOWN: usize = 200;

#[derive(Clone, Debug)]
pub(crate) struct Ancestor {
    pub(crate) pid: u32,
    /// Each argument is ended by a NUL, unless it is cut short.
    pub(crate) argv: Vec<u8>,
    pub(crate) is_whole: bool,
    /// The directory in which the program started.
    pub(crate) cwd: Option<Vec<u8>>,
}

impl Ancestor {
    /// Drops all arguments but the first.
    pub(super) fn redact(&mut self) {
        let first = arguments(&self.argv).next().map_or(0, |first| first.len() + 1);
        self.is_whole &= first >= self.argv.len();
        self.argv.truncate(first);
    }

    /// Displays the command line. An argument that is not a plain word is in quotes.
    pub(super) fn command(&self) -> impl fmt::Display {
        fmt::from_fn(|f| {
            let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"@%+=:,./_-".contains(byte);
            for (index, word) in arguments(&self.argv[..self.argv.len().min(SHOWN)]).enumerate() {
                let space = if index == 0 { "" } else { " " };
                let quote = if !word.is_empty() && word.iter().all(is_plain) { "" } else { "\"" };
                write!(f, "{space}{quote}{}{quote}", Escaped(word))?;
            }
            f.write_str(if self.is_whole && self.argv.len() <= SHOWN { "" } else { " ..." })
        })
    }
}

fn arguments(argv: &[u8]) -> impl Iterator<Item = &[u8]> {
    argv.strip_suffix(&[0]).unwrap_or(argv).split(|&byte| byte == 0)
}

impl Serialize for Ancestor {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("pid", &self.pid)?;
        map.serialize_entry("argv", &arguments(&self.argv).map(Value::Bytes).collect::<Vec<_>>())?;
        if let Some(cwd) = &self.cwd {
            map.serialize_entry("cwd", &Value::Bytes(cwd))?;
        }
        if !self.is_whole {
            map.serialize_entry("incomplete", &["argv"])?;
        }
        map.end()
    }
}
