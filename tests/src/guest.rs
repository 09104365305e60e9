//! A QEMU guest on one of Debian's kernels.

use std::path::Path;
use std::process::Command;

use crate::{Background, Finished, Sandbox, binary, plain, programs, target_dir};

/// What busybox has of these lacks options that the tests use.
const TOOLS: &str = "bash bpftool dash env id install prlimit setcap setpriv true unshare";

const INIT: &str = "#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t proc none /proc; mount -t sysfs none /sys; mount -t devtmpfs none /dev
mkdir /dev/pts; mount -t devpts none /dev/pts; mount -t tmpfs none /tmp
mount -t cgroup2 none /sys/fs/cgroup; mount -t securityfs none /sys/kernel/security
ip link set lo up
sh /script
echo END OF SCRIPT $?
poweroff -f
";

/// What a guest runs on.
#[derive(Clone, Copy, Debug)]
pub struct Machine<'a> {
    /// The version of Debian's kernel.
    pub kernel: &'a str,
    /// How many CPUs it has.
    pub cpus: u8,
    /// More parameters for the kernel.
    pub parameters: &'a str,
}

impl<'a> Machine<'a> {
    /// Two CPUs, and the defaults of this `kernel`.
    pub fn new(kernel: &'a str) -> Self {
        Self { kernel, cpus: 2, parameters: "" }
    }
}

/// The files of a guest: busybox, Onlooker and a few tools.
pub struct Guest(Sandbox);

impl Default for Guest {
    fn default() -> Self {
        let guest = Self(Sandbox::default());
        guest.shell("mkdir -p root && cd root && mkdir -p bin usr/bin proc sys dev tmp programs && cp /bin/busybox bin", "");
        guest.add(binary(), "usr/bin/onlooker");
        guest
    }
}

impl Guest {
    /// Adds a program, and the libraries that it needs.
    pub fn add(&self, program: &Path, name: &str) {
        let script = format!(
            r#"install "$0" root/{name} && for library in $(ldd "$0" 2>&1 | grep -o '[[:space:]]/[^ ]*'); do cp --parents "$library" root; done"#
        );
        self.shell(&script, program);
    }

    /// Builds one of the test programs, and adds it in `/programs`.
    pub fn add_test_program(&self, name: &str) {
        self.add(Path::new(&self.0.program(name)), &format!("programs/{name}"));
    }

    /// Adds what the kernel tests run, and gives the variables that they need.
    pub fn add_test_programs(&self) -> String {
        for name in programs::names() {
            self.add_test_program(&name);
        }
        for tool in TOOLS.split(' ') {
            let found = Finished::of(plain("which").arg(tool));
            self.add(Path::new(found.assert_code(0).stdout.trim()), &format!("usr/bin/{tool}"));
        }
        self.shell("ln -s dash root/usr/bin/sh", "");
        format!("ONLOOKER=/usr/bin/onlooker {}=/programs", programs::BUILT)
    }

    /// The command that boots it and runs `script` as root. The last line gives the script's status.
    pub fn boot(&self, machine: Machine<'_>, script: &str) -> Command {
        let kernel = target_dir().join("kernels").join(machine.kernel);
        assert!(kernel.exists(), "no guest kernel; `cargo xtask test` fetches it");
        self.0.write("root/script", format!("export PATH=/usr/bin:/bin\n{script}"));
        self.0.write("init", INIT);
        self.shell(
            "install init root && cd root && find . | busybox cpio -o -H newc > ../initramfs",
            "",
        );
        let mut qemu = plain("qemu-system-x86_64");
        // With a thread for each CPU, QEMU can run stale code while the kernel patches a tracepoint.
        qemu.args(
            "-accel tcg,thread=single -m 2G -nic none -display none -serial stdio -no-reboot"
                .split(' '),
        );
        qemu.args(["-smp", &machine.cpus.to_string()]);
        qemu.arg("-kernel").arg(kernel).args(["-initrd", &self.0.path("initramfs")]);
        let usual = "console=ttyS0 quiet loglevel=1 panic=-1 mitigations=off";
        qemu.args(["-append", &format!("{usual} {}", machine.parameters)]);
        qemu
    }

    /// Runs `script` to its end, and gives the console's text.
    pub fn run(&self, machine: Machine<'_>, script: &str) -> String {
        let mut running = Background::start(&mut self.boot(machine, script));
        running.expect("END OF SCRIPT");
        running.finish().stdout.replace('\r', "")
    }

    fn shell(&self, script: &str, argument: impl AsRef<std::ffi::OsStr>) {
        Finished::of(plain("sh").args(["-c", script]).arg(argument).current_dir(self.0.path("")))
            .assert_code(0);
    }
}

/// Whether these tests are themselves running in a guest.
pub fn is_in_guest() -> bool {
    std::env::var_os(programs::BUILT).is_some()
}

/// Runs what must not be tried on the host, on each of Debian's kernels, and gives the consoles' text.
pub fn in_guests(script: &str) -> [String; 3] {
    let guest = Guest::default();
    ["6.1", "6.12", "7"].map(|kernel| guest.run(Machine::new(kernel), script))
}
