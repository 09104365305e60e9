//! The user on whose behalf Onlooker works.

use std::ffi::CString;

use anyhow::{Context, Result, bail};
use nix::unistd::{Gid, Uid, User, geteuid, getgrouplist, setfsgid, setfsuid};

#[derive(Clone, Debug)]
pub(crate) struct Account {
    pub(super) uid: Uid,
    pub(super) gid: Gid,
    pub(super) groups: Vec<Gid>,
    /// The user's passwd entry, if there is one.
    pub(super) entry: Option<User>,
}

impl Account {
    /// The user who started Onlooker through sudo, if one did.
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
        let Some(uid) = id("SUDO_UID")?.filter(|&uid| uid != 0) else { return Ok(None) };
        Self::new(uid.into(), id("SUDO_GID")?.map(Gid::from_raw)).map(Some)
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
        Ok(Self { uid, gid, groups, entry })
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
