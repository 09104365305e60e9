//! A process that makes as many writes as it is told to.

use std::fs::read_to_string;

use crate::{Background, Sandbox, plain, wait_for};

/// The program `repeat`, which runs until this is dropped.
pub struct Repeater {
    process: Background,
    /// The pid of `repeat` itself.
    writer: String,
}

impl Repeater {
    /// Starts it as a program called `name`.
    pub fn start(sandbox: &Sandbox, name: &str) -> Self {
        Self::in_shell(sandbox, name, r#"echo $$; exec "$0""#)
    }

    /// Starts it as the child of a shell, so that on an attach it gets a tracer of its own.
    pub fn start_as_child(sandbox: &Sandbox, name: &str) -> Self {
        Self::in_shell(sandbox, name, r#"sh -c 'echo $$; exec "$0"' "$0"; exit"#)
    }

    fn in_shell(sandbox: &Sandbox, name: &str, script: &str) -> Self {
        let program = sandbox.install(sandbox.program("repeat"), name);
        let mut process = Background::start(plain("sh").args(["-c", script, &program]));
        let mut repeater = Self { writer: process.expect(""), process };
        repeater.await_word("ready");
        repeater
    }

    /// The process id to attach to.
    pub fn pid(&self) -> String {
        self.process.pid().to_string()
    }

    /// Has it make `count` writes of `size` bytes that start with `word`, and one more to say so.
    pub fn write(&mut self, count: u64, size: usize, word: &str) {
        self.process.say(&format!("{count} {size} {word}"));
        self.await_word("done");
    }

    /// Also waits for the write of that word to return.
    fn await_word(&mut self, word: &str) {
        self.process.expect(word);
        let call = || read_to_string(format!("/proc/{}/syscall", self.writer)).unwrap();
        wait_for("it to read", || call().starts_with("0 ").then_some(()));
    }
}
