//! Which kernel is running.

use std::fmt;

pub(crate) struct Release {
    text: String,
    pub(crate) version: [u32; 3],
}

impl Release {
    /// The oldest version that the probes are tested on.
    pub(crate) const OLDEST: [u32; 3] = [6, 1, 0];
    /// The newest series that they are tested on.
    pub(crate) const NEWEST: [u32; 2] = [7, 3];

    pub(crate) fn running() -> Self {
        let name = nix::sys::utsname::uname();
        Self::parse(
            name.map(|name| name.release().to_string_lossy().into_owned()).unwrap_or_default(),
        )
    }

    pub(crate) fn is_newer_than_tested(&self) -> bool {
        self.version[..2] > Self::NEWEST[..]
    }

    fn parse(text: String) -> Self {
        let dotted =
            text.split(|c: char| c != '.' && !c.is_ascii_digit()).next().unwrap_or_default();
        let mut numbers = dotted.split('.').map(|number| number.parse().unwrap_or(0));
        Self { version: [(); 3].map(|()| numbers.next().unwrap_or(0)), text }
    }
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use tracer_ebpf::arch::return_probes_trip_seccomp;

    use super::Release;

    #[test]
    fn a_fix_to_the_newest_series_is_not_a_newer_kernel() {
        let [major, minor] = Release::NEWEST;
        let is_newer =
            |minor| Release::parse(format!("{major}.{minor}.9-1")).is_newer_than_tested();
        assert_eq!([is_newer(minor), is_newer(minor + 1)], [false, true]);
    }

    #[test]
    fn the_kernels_whose_return_probes_trip_seccomp_are_known() {
        let trips =
            |text: &&str| return_probes_trip_seccomp(Release::parse((*text).into()).version);
        let safe = [
            "6.1.0-40-cloud-amd64",
            "6.10.14",
            "6.12.14",
            "6.12.121+deb12",
            "6.13.3",
            "6.14-rc9",
            "7.0.1",
        ];
        assert_eq!(safe.into_iter().find(trips), None);
        assert!(["6.11.0-29-generic", "6.12.13-200.fc41", "6.12-rc20", "6.13.2"].iter().all(trips));
    }
}
