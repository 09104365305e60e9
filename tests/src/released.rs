//! Snapshots of what has been released, in `tests/released`.
//!
//! A snapshot has a line for each thing that a user can rely on. Those that start with `+ ` have been
//! added since the last release, and are rewritten when the tests run with `ACCEPT=1`. Nothing
//! rewrites the others.

use std::collections::BTreeSet;

/// Fails unless `present` has all the released lines of the snapshot `name`, and its additions are noted.
#[track_caller]
pub fn assert_kept(name: &str, present: impl IntoIterator<Item = String>) {
    let path = crate::root().join(format!("tests/released/{name}.txt"));
    let (file, before) = (path.display(), std::fs::read_to_string(&path).unwrap());
    let present = present.into_iter().collect();
    let after = refresh(&before, &present).unwrap_or_else(|gone| {
        panic!("{file}: this was released, and is gone or has changed:\n{}", gone.join("\n"))
    });
    if std::env::var_os("ACCEPT").is_some() {
        return std::fs::write(&path, after).unwrap();
    }
    let [before, after] = [&before, &after].map(|text| text.lines().collect::<BTreeSet<_>>());
    let changes: Vec<_> = before.symmetric_difference(&after).copied().collect();
    assert!(
        changes.is_empty(),
        "{file}: the additions since the last release differ in these lines. If they are meant to be \
         kept, run this test with ACCEPT=1.\n{}",
        changes.join("\n")
    );
}

/// The snapshot of what is `present`, or else the released lines that it lacks.
fn refresh<'a>(snapshot: &'a str, present: &BTreeSet<String>) -> Result<String, Vec<&'a str>> {
    let released: BTreeSet<_> = snapshot.lines().filter(|line| !line.starts_with("+ ")).collect();
    let gone: Vec<_> = released.iter().copied().filter(|&line| !present.contains(line)).collect();
    let mark = |line: &String| if released.contains(line.as_str()) { "" } else { "+ " };
    let lines = present.iter().flat_map(|line| [mark(line), line, "\n"]);
    if gone.is_empty() { Ok(lines.collect()) } else { Err(gone) }
}
