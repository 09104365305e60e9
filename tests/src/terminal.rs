//! A real terminal: a tmux server of the test's own, with a shell in it.

use std::process::Command;

use crate::{Finished, Sandbox, binary, plain, wait_for};

/// Its shell has Onlooker as `$O`.
pub struct Terminal {
    /// The shell's directory.
    pub sandbox: Sandbox,
}

impl Default for Terminal {
    fn default() -> Self {
        let terminal = Self { sandbox: Sandbox::default() };
        let mut start = terminal.tmux(&["new-session", "-d", "-x", "120", "-y", "40", "sh"]);
        Finished::of(start.env("O", binary()).current_dir(terminal.sandbox.path("")))
            .assert_code(0);
        terminal
    }
}

impl Terminal {
    fn tmux(&self, arguments: &[&str]) -> Command {
        let mut tmux = plain("tmux");
        tmux.env("LC_ALL", "C.UTF-8")
            .args(["-f", "/dev/null", "-S", &self.sandbox.path("tmux")])
            .args(arguments);
        tmux
    }

    /// Presses keys, as tmux names them.
    pub fn press(&self, keys: &[&str]) {
        Finished::of(&mut self.tmux(&[&["send-keys"], keys].concat())).assert_code(0);
    }

    /// Types a command.
    pub fn enter(&self, line: &str) {
        self.press(&["-l", line]);
        self.press(&["Enter"]);
    }

    /// Keeps all that is written to the terminal from now on in this file of the sandbox.
    pub fn log(&self, name: &str) {
        let copy = format!("cat > {}", self.sandbox.write(name, ""));
        Finished::of(&mut self.tmux(&["pipe-pane", &copy])).assert_code(0);
    }

    /// Waits until the screen has each of `parts`, and gives it with every run of spaces as one.
    #[track_caller]
    pub fn expect(&self, parts: &[&str]) -> String {
        let mut last = String::new();
        wait_for(&format!("{parts:?}"), || {
            let screen = Finished::of(&mut self.tmux(&["capture-pane", "-p"])).stdout;
            let screen =
                screen.split(' ').filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
            if screen != last {
                println!("{screen}");
                last.clone_from(&screen);
            }
            parts.iter().all(|part| screen.contains(part)).then_some(screen)
        })
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        _ = self.tmux(&["kill-server"]).output();
    }
}
