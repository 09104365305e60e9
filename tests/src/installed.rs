//! A machine with the .deb installed, made of namespaces so that the real one stays as it is.

use crate::{Background, Sandbox, plain, target_dir};

const END: &str = "END OF COMMAND";

/// Gives the namespaces a user who may use sudo, the package, and an nginx.
const SETUP: &str = r#"set -e
mount -t tmpfs none "$0"
for directory in etc usr var; do
    mkdir "$0/$directory" "$0/$directory.work"
    mount -t overlay none -o "lowerdir=/$directory,upperdir=$0/$directory,workdir=$0/$directory.work" "/$directory"
done
cp "$1" "$0/package.deb"
mount -t tmpfs -o mode=755 none /run
mount -t tmpfs -o mode=755 none /home
busybox ip link set lo up
echo "127.0.0.1 $(uname -n)" >"$0/hosts"; cat /etc/hosts >>"$0/hosts"; mount --bind "$0/hosts" /etc/hosts
useradd --create-home --shell /bin/bash reader
echo 'reader ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/reader
dpkg --install --no-triggers --path-include='*' "$0/package.deb" >&2
nginx
cd /home/reader
exec setpriv --reuid reader --regid reader --init-groups --reset-env bash 2>&1"#;

/// A shell of that user's, outside the checkout. It sees no process or socket of the real machine.
pub struct Installed {
    shell: Background,
    _layers: Sandbox,
}

impl Default for Installed {
    fn default() -> Self {
        let files = std::fs::read_dir(target_dir().join("debian"))
            .expect("no package; `cargo xtask test` builds it");
        let package = files.map(|file| file.unwrap().path()).find(|path| path.is_file()).unwrap();
        let (layers, mut unshare) = (Sandbox::default(), plain("unshare"));
        unshare.args([
            "--mount",
            "--net",
            "--pid",
            "--fork",
            "--kill-child",
            "--mount-proc",
            "sh",
            "-c",
            SETUP,
        ]);
        Self {
            shell: Background::start(unshare.arg(layers.path("")).arg(package)),
            _layers: layers,
        }
    }
}

impl Installed {
    /// Gives what `command` wrote to either stream. Its status stays in `$?`.
    pub fn run(&mut self, command: &str) -> String {
        self.shell
            .say(&format!("{{ {command}\n}} </dev/null; status=$?; echo {END}; (exit $status)"));
        let lines = std::iter::repeat_with(|| self.shell.expect(""));
        lines.take_while(|line| line != END).map(|line| line + "\n").collect()
    }
}
