//! The user on whose behalf Onlooker works.

use std::ffi::{CString, OsString};

use anyhow::{Context, Result, bail};
use nix::unistd::{Gid, Uid, User, geteuid, getgrouplist, setfsgid, setfsuid};

#[derive(Clone, Debug)]
pub(crate) struct Account {
    pub(super) uid: Uid,
    pub(super) gid: Gid,
    pub(super) groups: Vec<Gid>,
    /// The user's passwd entry, if there is one.
    pub(super) entry: Option<User>,
    /// Whether this user has started Onlooker, and so could become root.
    pub(super) is_invoking: bool,
}

impl Account {
    /// The user who started Onlooker through sudo, doas or pkexec, if one did.
    pub(crate) fn invoking() -> Result<Option<Self>> {
        let id = |name| -> Result<Option<u32>> {
            let text = std::env::var_os(name).filter(|text| !text.is_empty());
            let parsed = text.map(|text| {
                text.to_str().and_then(|text| text.parse().ok()).filter(|&id| id != u32::MAX)
            });
            parsed
                .map(|id| {
                    id.with_context(|| {
                        format!("{name} is not an id\nhelp: unset it, or give --user")
                    })
                })
                .transpose()
        };
        if !geteuid().is_root() {
            return Ok(None);
        }
        let doas = std::env::var("DOAS_USER").ok().filter(|name| !name.is_empty());
        let user = match (id("SUDO_UID")?.filter(|&uid| uid != 0), id("PKEXEC_UID")?, doas) {
            (Some(uid), ..) => Self::new(uid.into(), id("SUDO_GID")?.map(Gid::from_raw))?,
            (_, Some(uid), _) => Self::new(uid.into(), None)?,
            (.., Some(name)) => Self::named(&name)?,
            _ => return Ok(None),
        };
        Ok((!user.uid.is_root()).then_some(Self { is_invoking: true, ..user }))
    }

    /// The environment that a specification sees. Its `HOME` is the user's, where sudo has put root's.
    pub(crate) fn environment() -> impl Iterator<Item = (OsString, OsString)> {
        let home = |user: Option<User>| user.map(|user| user.dir.into_os_string());
        let own = std::env::var_os("HOME");
        let user = Self::invoking().ok().flatten();
        let is_roots =
            || own.is_none() || own == home(User::from_uid(Uid::from_raw(0)).ok().flatten());
        let home = user.filter(|_| is_roots()).and_then(|user| home(user.entry));
        std::env::vars_os().chain(home.map(|home| ("HOME".into(), home)))
    }

    /// The user of that name or id.
    pub(crate) fn named(name: &str) -> Result<Self> {
        match (User::from_name(name).ok().flatten(), name.parse::<u32>()) {
            (Some(user), _) => Self::new(user.uid, None),
            (None, Ok(uid)) if uid != u32::MAX => Self::new(uid.into(), None),
            _ => bail!(
                "there is no user {name:?}\nhelp: give --user a name that `getent passwd` lists, or an id"
            ),
        }
    }

    fn new(uid: Uid, gid: Option<Gid>) -> Result<Self> {
        let entry = User::from_uid(uid).ok().flatten();
        let gid =
            gid.or(entry.as_ref().map(|user| user.gid)).unwrap_or(Gid::from_raw(uid.as_raw()));
        let groups = match &entry {
            Some(user) => getgrouplist(&CString::new(user.name.as_str())?, gid)
                .with_context(|| format!("cannot list the groups of {}", user.name))?,
            None => vec![gid],
        };
        Ok(Self { uid, gid, groups, entry, is_invoking: false })
    }

    /// Runs `act` with this user's access to files, on this thread.
    pub(super) fn with_file_rights<T>(&self, act: impl FnOnce() -> T) -> T {
        let (gid, uid) = (setfsgid(self.gid), setfsuid(self.uid));
        let result = act();
        setfsuid(uid);
        setfsgid(gid);
        result
    }

    pub(super) fn name(&self) -> String {
        self.entry.as_ref().map_or_else(|| format!("user {}", self.uid), |user| user.name.clone())
    }
}
