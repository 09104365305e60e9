//! Hosts of a scenario's own, as network namespaces.

use std::process::Command;

use crate::{Background, Finished, plain};

/// It lasts as long as any process in it.
pub struct Namespace(Background);

impl Default for Namespace {
    fn default() -> Self {
        let script = "ip link set lo up && echo ready && exec cat";
        let mut holder = Background::start(plain("unshare").args(["--net", "sh", "-c", script]));
        holder.expect("ready");
        Self(holder)
    }
}

impl Namespace {
    /// `program`, to be run in it.
    pub fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = plain("nsenter");
        command.arg(format!("--net=/proc/{}/ns/net", self.0.pid())).arg(program);
        command
    }

    /// A new one that has a wire with this `number` to it, and the address that it is reached at from there.
    pub fn branch(&self, number: usize) -> (Self, String) {
        let other = Self::default();
        self.ip(&format!(
            "link add wire{number} type veth peer name wire{number} netns {}",
            other.0.pid()
        ));
        for (end, host) in [(self, 1), (&other, 2)] {
            end.ip(&format!("address add 10.0.{number}.{host}/24 dev wire{number}"));
            end.connect(number, true);
        }
        (other, format!("10.0.{number}.1"))
    }

    /// Plugs a wire in, or pulls it.
    pub fn connect(&self, number: usize, is_up: bool) {
        self.ip(&format!("link set wire{number} {}", if is_up { "up" } else { "down" }));
    }

    fn ip(&self, arguments: &str) {
        Finished::of(self.command("ip").args(arguments.split(' '))).assert_code(0);
    }
}
