//! A directory for one scenario's files and programs.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use tempfile::TempDir;

use crate::{Finished, plain, programs};

/// A temporary directory that every user can read and write.
pub struct Sandbox(TempDir);

impl Default for Sandbox {
    fn default() -> Self {
        let directory = TempDir::new().unwrap();
        fs::set_permissions(&directory, Permissions::from_mode(0o777)).unwrap();
        Self(directory)
    }
}

impl Sandbox {
    /// The path of `name` in it.
    pub fn path(&self, name: &str) -> String {
        self.0.path().canonicalize().unwrap().join(name).into_os_string().into_string().unwrap()
    }

    /// Writes a file, and gives its path.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> String {
        fs::write(self.path(name), contents).unwrap();
        self.path(name)
    }

    /// Reads a file.
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// Copies a program to `name`, and gives its path.
    ///
    /// Another process does the writing. A child that another test is forking would otherwise
    /// hold the file open, and so keep it from being run.
    pub fn install(&self, program: impl AsRef<std::ffi::OsStr>, name: &str) -> String {
        Finished::of(plain("install").arg(program).arg(self.path(name))).assert_code(0);
        self.path(name)
    }

    /// Builds the program of this name in `programs`, and gives its path.
    pub fn program(&self, name: &str) -> String {
        if let Some(built) = std::env::var_os(programs::BUILT) {
            return self.install(std::path::Path::new(&built).join(name), name);
        }
        programs::build(name, &self.path(name));
        self.path(name)
    }
}
