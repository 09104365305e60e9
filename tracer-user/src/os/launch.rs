//! Starts the command, as it would have started without Onlooker.

use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus};
use std::sync::Arc;

use anyhow::{Error, Result, anyhow};
use monitor::Escaped;
use nix::unistd::{close, geteuid, setgid, setgroups, setsid, setuid};

use super::signals::Inherited;
use super::streams::LentStreams;
use super::sudo::Caller;
use super::{Account, poll_until};

pub(crate) struct Launch<'a> {
    /// The program, and then its arguments.
    pub(crate) command: &'a [OsString],
    pub(crate) user: Option<Account>,
    /// Set when the report takes standard output.
    pub(crate) output_to_stderr: bool,
    /// Set when the command must be able to outlast Onlooker while it is stopped. The kernel sends
    /// SIGHUP to a process group that becomes orphaned while it has a stopped member.
    pub(crate) has_own_session: bool,
}

/// A command that has been started.
pub(crate) struct Launched {
    parent: Parent,
    /// Whether the terminal's signals reach it too.
    pub(crate) shares_terminal: bool,
    _streams: LentStreams,
}

enum Parent {
    Onlooker(Child),
    Caller(Arc<Caller>),
}

impl Launched {
    /// How the command has ended, if it has.
    pub(crate) fn status(&mut self) -> Option<ExitStatus> {
        match &mut self.parent {
            Parent::Onlooker(child) => child.try_wait().ok().flatten(),
            Parent::Caller(caller) => caller.status(),
        }
    }

    pub(crate) fn wait(&mut self) {
        match &mut self.parent {
            Parent::Onlooker(child) => _ = child.wait(),
            Parent::Caller(caller) => poll_until(|| caller.status().is_some()),
        }
    }
}

impl Launch<'_> {
    /// Starts the command with a single fork, on the calling thread or by the `caller`. If there is a `prepare`,
    /// the child waits to exec until that has been given its id.
    pub(crate) fn start(
        &self,
        caller: Option<&Arc<Caller>>,
        signals: Inherited,
        prepare: Option<impl FnOnce(u32) -> Result<()> + Send>,
    ) -> Result<Launched> {
        let invoking = self.user.as_ref().filter(|user| user.is_invoking && caller.is_none());
        let streams = invoking.map(LentStreams::to).unwrap_or_default();
        let parent = match (caller, prepare) {
            (Some(caller), prepare) => {
                caller.launch(self, prepare)?;
                Parent::Caller(Arc::clone(caller))
            }
            (None, Some(prepare)) => Parent::Onlooker(self.spawn_after(signals, prepare)?),
            (None, None) => Parent::Onlooker(
                self.prepare(Some(signals)).spawn().map_err(|error| self.explain(&error))?,
            ),
        };
        Ok(Launched { parent, shares_terminal: !self.has_own_session, _streams: streams })
    }

    /// Starts the command, which waits to exec until `prepare` has been given its id.
    pub(super) fn spawn_after(
        &self,
        signals: Inherited,
        prepare: impl FnOnce(u32) -> Result<()> + Send,
    ) -> Result<Child> {
        let (mut ours, theirs) = UnixStream::pair()?;
        let (mut command, our_end) = (self.prepare(Some(signals)), ours.as_raw_fd());
        let wait = move || {
            // Otherwise the child would wait for ever if Onlooker were killed.
            close(our_end)?;
            (&theirs).write_all(&std::process::id().to_ne_bytes())?;
            (&theirs).read_exact(&mut [0])
        };
        // SAFETY: between fork and exec, `wait` only makes system calls. It takes no lock
        // and allocates nothing.
        unsafe { command.pre_exec(wait) };
        std::thread::scope(|scope| {
            let helper = scope.spawn(move || {
                let mut id = [0; 4];
                // If the child failed before it sent its pid, `spawn` returns the error below.
                if ours.read_exact(&mut id).is_ok() {
                    prepare(u32::from_ne_bytes(id))?;
                    ours.write_all(&[0])?;
                }
                anyhow::Ok(())
            });
            let child = command.spawn();
            drop(command);
            helper
                .join()
                .map_err(|_| anyhow!("placing the probes has failed; please report this"))??;
            child.map_err(|error| self.explain(&error))
        })
    }

    /// Builds the command. `signals` is `None` if Onlooker has not changed its signal mask or
    /// dispositions.
    pub(super) fn prepare(&self, signals: Option<Inherited>) -> Command {
        let mut command = Command::new(&self.command[0]);
        command.args(&self.command[1..]);
        if self.output_to_stderr {
            command.stdout(io::stderr());
        }
        if let Some(user) = &self.user {
            for name in [
                "SUDO_UID",
                "SUDO_GID",
                "SUDO_USER",
                "SUDO_HOME",
                "SUDO_COMMAND",
                "DOAS_USER",
                "PKEXEC_UID",
                "MAIL",
                "HOME",
                "USER",
                "LOGNAME",
            ] {
                command.env_remove(name);
            }
            if let Some(entry) = &user.entry {
                command
                    .env("HOME", &entry.dir)
                    .env("SHELL", &entry.shell)
                    .env("USER", &entry.name)
                    .env("LOGNAME", &entry.name);
            }
        }
        let user = self.user.clone().filter(|user| geteuid().is_root() || user.uid != geteuid());
        let has_own_session = self.has_own_session;
        let prepare = move || {
            if has_own_session {
                setsid()?;
            }
            if let Some(user) = &user {
                setgroups(&user.groups)?;
                setgid(user.gid)?;
                setuid(user.uid)?;
            }
            Ok(signals.as_ref().map_or(Ok(()), Inherited::restore)?)
        };
        // SAFETY: between fork and exec, `prepare` only makes system calls. It takes no lock
        // and allocates nothing.
        unsafe { command.pre_exec(prepare) };
        command
    }

    fn explain(&self, error: &io::Error) -> Error {
        let program = Path::new(&self.command[0]);
        let is_path = program.as_os_str().as_encoded_bytes().contains(&b'/');
        let path = std::env::var_os("PATH").unwrap_or_default();
        let exists = if is_path {
            program.exists()
        } else {
            std::env::split_paths(&path).any(|directory| directory.join(program).exists())
        };
        let shown = Escaped(program.as_os_str().as_encoded_bytes());
        let user = self.user.as_ref().map(Account::name);
        let (cause, help) = match (error.kind(), user) {
            _ if !exists && is_path => ("no such file".to_owned(), "check the path".to_owned()),
            _ if !exists && program.exists() => (
                "command not found".to_owned(),
                format!("to run the file in this directory, write ./{shown}"),
            ),
            _ if !exists && geteuid().is_root() => (
                "command not found".to_owned(),
                "install it, or give its full path; sudo has a PATH of its own, and `onlooker run --sudo` keeps yours".to_owned(),
            ),
            _ if !exists => ("command not found".to_owned(), "install it, or give its full path".to_owned()),
            (io::ErrorKind::NotFound, _) => (
                "its interpreter was not found".to_owned(),
                "check its #! line, or its dynamic loader".to_owned(),
            ),
            (io::ErrorKind::PermissionDenied, Some(user)) => (
                format!("permission denied for {user}"),
                "make it executable for that user, or choose another with --user".to_owned(),
            ),
            _ => (error.to_string(), "check that it is a program, and executable".to_owned()),
        };
        anyhow!("cannot run `{shown}`: {cause}\nhelp: {help}")
    }
}
