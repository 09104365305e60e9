//! A QEMU guest on Debian's kernel, for what must not be tried on the host.

use crate::{Background, Finished, Sandbox, binary, plain, target_dir};

const INIT: &str = "#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t proc none /proc; mount -t sysfs none /sys; mount -t devtmpfs none /dev
sh /script
echo END OF SCRIPT
poweroff -f
";

/// Boots a guest with busybox and Onlooker, runs `script` as root, and gives the console's text.
pub fn in_guest(script: &str) -> String {
    let kernel = target_dir().join("kernels/6.1");
    assert!(kernel.exists(), "no guest kernel; `cargo xtask test` fetches it");
    let sandbox = Sandbox::default();
    sandbox.write("init", INIT);
    sandbox.write("script", script);
    let pack = r#"mkdir -p root/bin root/proc root/sys root/dev root/tmp && install init script root && cp /bin/busybox "$0" root/bin &&
        cp --parents $(ldd "$0" | grep -o '/[^ ]*') root && cd root && find . | busybox cpio -o -H newc > ../initramfs"#;
    Finished::of(plain("sh").args(["-c", pack]).arg(binary()).current_dir(sandbox.path("")))
        .assert_code(0);

    let mut qemu = plain("qemu-system-x86_64");
    qemu.args([
        "-accel",
        "tcg",
        "-smp",
        "2",
        "-m",
        "1G",
        "-nic",
        "none",
        "-nographic",
        "-no-reboot",
        "-kernel",
    ])
    .arg(kernel);
    let mut guest = Background::start(qemu.args([
        "-initrd",
        &sandbox.path("initramfs"),
        "-append",
        "console=ttyS0 quiet panic=-1",
    ]));
    guest.expect("END OF SCRIPT");
    guest.finish().stdout.replace('\r', "")
}
