//! Tests that imports point one way: a crate's root lists its modules, and each uses only earlier ones.

use std::fs;
use std::path::{Path, PathBuf};

use crate::root;

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![path.with_extension("rs")],
    }
}

/// The modules that `text` declares, in order, apart from those that are only for tests.
fn modules(text: &str) -> Vec<String> {
    let text = text.replace("#[cfg(test)]\nmod ", "");
    let declared = |line: &str| {
        Some(line.trim_start_matches("pub ").strip_prefix("mod ")?.strip_suffix(';')?.to_owned())
    };
    text.lines().filter_map(declared).collect()
}

#[test]
fn no_module_imports_a_later_one() {
    for file in ["monitor/src/lib.rs", "fleet/src/lib.rs", "tracer-user/src/main.rs"] {
        let file = root().join(file);
        let modules = modules(&fs::read_to_string(&file).unwrap());
        assert!(modules.len() >= 5, "{modules:?}");
        for (index, module) in modules.iter().enumerate() {
            // A test may use a later module to build its input.
            let is_product = |path: &&PathBuf| path.is_file() && !path.ends_with("tests.rs");
            for source in sources(&file.with_file_name(module)).iter().filter(is_product) {
                let text = fs::read_to_string(source).unwrap();
                let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
                for path in code.flat_map(|line| line.split("crate::").skip(1)) {
                    let is_later = |later: &String| {
                        path.strip_prefix(later.as_str())
                            .is_some_and(|rest| rest.starts_with([':', ';']))
                    };
                    assert!(
                        !modules[index + 1..].iter().any(is_later),
                        "{}: {path}",
                        source.display()
                    );
                }
            }
        }
    }
}
