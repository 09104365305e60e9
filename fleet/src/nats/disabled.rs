//! Takes the client's place in a build without the feature `nats`. Connecting fails, so no value of
//! these types exists.

#![expect(missing_docs, reason = "it has the client's signatures")]

use anyhow::{Error, Result, anyhow};
use monitor::Missing;

use super::{JoinRequest, Server, Watching};
use crate::exchange::{HostVerdict, Observer};
use crate::rounds::RoundLog;

fn disabled() -> Error {
    anyhow!(
        "this Onlooker was built without the cargo feature `nats`\n\
         help: install the package, or build it with `cargo build --release`"
    )
}

pub enum ConnectedHost {}

impl ConnectedHost {
    pub fn connect(_: JoinRequest) -> Result<Self> {
        Err(disabled())
    }

    pub fn join(&self, _: u64) {
        match *self {}
    }

    pub fn close(&self, _: usize, _: RoundLog) {
        match *self {}
    }

    pub fn publish(&self, _: HostVerdict) {
        match *self {}
    }

    pub fn doubt(&self, _: &str, _: Missing) {
        match *self {}
    }

    pub fn count(&self, _: u64, _: u64) {
        match *self {}
    }

    pub fn leave(self, _: Vec<String>) -> Result<()> {
        match self {}
    }
}

pub enum Watcher {}

impl Watcher {
    pub fn connect(_: &Server) -> Result<Self> {
        Err(disabled())
    }

    pub fn watch(&self, _: &mut Observer, _: impl FnMut(&mut Observer) -> Watching) -> Result<()> {
        match *self {}
    }
}
