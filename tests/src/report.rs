//! The result of a command that has ended.

use std::io::Write;
use std::process::{Command, Stdio};

/// One line of a JSON report or trace.
pub type Record = serde_json::Value;

/// What a command wrote, and how it ended.
#[derive(Debug)]
pub struct Finished {
    /// Its exit code, unless a signal ended it.
    pub code: Option<i32>,
    /// Its standard output.
    pub stdout: String,
    /// Its standard error.
    pub stderr: String,
}

impl Finished {
    /// Runs `command` to its end.
    pub fn of(command: &mut Command) -> Self {
        Self::from(command.output().unwrap())
    }

    /// Runs `command` with `input` as its standard input.
    pub fn with_input(command: &mut Command, input: &[u8]) -> Self {
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut stdin = child.stdin.take().unwrap();
        std::thread::scope(|scope| {
            // The command may have reason to stop reading.
            scope.spawn(move || stdin.write_all(input).ok());
            Self::from(child.wait_with_output().unwrap())
        })
    }

    /// Fails, showing the output, unless the command exited with `code`.
    #[track_caller]
    pub fn assert_code(&self, code: i32) -> &Self {
        assert_eq!(self.code, Some(code), "\n{:.4000}\n{:.4000}", self.stdout, self.stderr);
        self
    }

    /// Fails unless the command exited with 2 and said each of `parts`.
    #[track_caller]
    pub fn assert_refusal(&self, parts: &[&str]) {
        self.assert_code(2);
        for part in parts {
            assert!(self.stderr.contains(part), "{part:?} is not in:\n{}", self.stderr);
        }
    }

    /// Standard output, as JSON Lines.
    pub fn records(&self) -> Vec<Record> {
        self.stdout
            .lines()
            .map(|line| {
                serde_json::from_str(line).unwrap_or_else(|error| panic!("{error}: {line}"))
            })
            .collect()
    }

    /// The records that have this `type`.
    pub fn of_type(&self, name: &str) -> Vec<Record> {
        self.records().into_iter().filter(|record| record["type"] == name).collect()
    }

    /// The events of this kind.
    pub fn events(&self, kind: &str) -> Vec<Record> {
        self.records().into_iter().filter(|record| record["event"] == kind).collect()
    }

    /// Each verdict's name, in the order of the report.
    pub fn verdicts(&self) -> Vec<String> {
        self.of_type("verdict")
            .iter()
            .map(|record| record["verdict"].as_str().unwrap().to_owned())
            .collect()
    }

    /// The summary, which must come last.
    pub fn summary(&self) -> Record {
        let last: Record = serde_json::from_str(self.stdout.lines().last().unwrap()).unwrap();
        assert_eq!(last["type"], "summary");
        last
    }
}

impl From<std::process::Output> for Finished {
    fn from(output: std::process::Output) -> Self {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self {
            code: output.status.code(),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }
}
