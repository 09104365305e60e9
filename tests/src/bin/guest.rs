//! `guest VERSION TESTS [ARGUMENT]...` runs a test binary on Debian's kernel, as a runner for cargo.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{ExitCode, Stdio};

use tests::{Guest, Machine};

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [version, tests, rest @ ..] = &arguments[..] else {
        panic!("usage: guest VERSION TESTS [ARGUMENT]...")
    };
    let guest = Guest::default();
    guest.add(Path::new(tests), "tests");
    let variables = guest.add_test_programs();
    let rest: Vec<_> =
        rest.iter().map(|argument| format!("'{}'", argument.replace('\'', r"'\''"))).collect();
    let script = format!("uname -sr; {variables} /tests --color never {}", rest.join(" "));
    let mut qemu =
        guest.boot(Machine::new(version), &script).stdout(Stdio::piped()).spawn().unwrap();
    let mut has_passed = false;
    for line in BufReader::new(qemu.stdout.take().unwrap()).split(b'\n').map_while(Result::ok) {
        let line = String::from_utf8_lossy(&line);
        println!("{}", line.trim_end());
        has_passed |= line.trim_end() == "END OF SCRIPT 0";
    }
    if qemu.wait().unwrap().success() && has_passed { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
