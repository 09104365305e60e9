/* Changes files in argv[1] by every system call that can, and says on standard error which events that must give. */
#include "common.h"
#include <linux/fs.h>
#include <linux/sched.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/ptrace.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/un.h>

#define GIVES(event, ...) do { MUST(syscall(__VA_ARGS__) >= 0); put(2, event "\n"); } while (0)
/* For a call that older kernels lack. */
#define GIVES_IF_KNOWN(event, ...) \
    do { if (syscall(__VA_ARGS__) >= 0) put(2, event "\n"); else MUST(errno == ENOSYS); } while (0)
enum { FCHMODAT2 = 452, SETXATTRAT = 463, REMOVEXATTRAT = 466 };

static void names(int d) {
    GIVES("mkdir /d/e 448", SYS_mkdirat, d, "e", 0700);
    GIVES("mknod /d/f 33152", SYS_mknod, "d/f", S_IFREG | 0600, 0);
    GIVES("mknod /d/p 4480", SYS_mknodat, d, "p", S_IFIFO | 0600, 0);
    GIVES("link /d/f /h", SYS_link, "d/f", "h");
    GIVES("link /d/f /d/s symbolic", SYS_symlink, "f", "d/s");
    GIVES("link /d/e /d/t symbolic", SYS_symlinkat, "../d/e", d, "t");
    GIVES("link /d/s /d/s2", SYS_linkat, d, "s", d, "s2", 0);
    GIVES("link /d/f /d/f2", SYS_linkat, d, "s", d, "f2", AT_SYMLINK_FOLLOW);
    GIVES("rename /h /d/e/h", SYS_rename, "h", "d/t/h");
    GIVES("rename /d/e/h /h", SYS_renameat, d, "t/h", d, "t/../../h");
    GIVES("rename /d/s2 /d/p exchanged", SYS_renameat2, d, "s2", d, "p", RENAME_EXCHANGE);
    GIVES("unlink /h", SYS_unlink, "./h");
    GIVES("unlink /d/p", SYS_unlinkat, d, "p", 0);
    GIVES("mkdir /d/e/g 448", SYS_mkdir, "d//t/./g/", 0700);
    GIVES("unlink /d/e/g directory", SYS_rmdir, "d/t/g/");
    GIVES("mkdir /g 448", SYS_mkdir, "g", 0700);
    GIVES("unlink /g directory", SYS_unlinkat, d, "../g", AT_REMOVEDIR);
    struct sockaddr_un address = {AF_UNIX, "d/t/socket"};
    GIVES("mknod /d/e/socket", SYS_bind, socket(AF_UNIX, SOCK_STREAM, 0), &address, sizeof address);
}

static void attributes(int d, int f) {
    char by_number[32];
    sprintf(by_number, "/proc/self/fd/%d", f);
    GIVES("chmod /d/f 256", SYS_chmod, "d/s", 0400);
    GIVES("chmod /d/f 384", SYS_chmod, by_number, 0600);
    GIVES("chmod /d/f 416", SYS_fchmod, f, 0640);
    GIVES("chmod /d/e 493", SYS_fchmodat, d, "t", 0755);
    GIVES_IF_KNOWN("chmod /d/f 420", FCHMODAT2, f, "", 0644, AT_EMPTY_PATH);
    GIVES("chown /d/f 5 6", SYS_fchownat, f, "", 5, 6, AT_EMPTY_PATH);
    GIVES("chown /d/f 1 2", SYS_chown, "d/s", 1, 2);
    GIVES("chown /d/s 3", SYS_lchown, "d/s", 3, -1);
    GIVES("chown /d/e 3", SYS_lchown, "d/t/", 3, -1);
    GIVES("chown /d/f 4", SYS_fchown, f, -1, 4);
    GIVES("chown /d/s 0 0", SYS_fchownat, d, "s", 0, 0, AT_SYMLINK_NOFOLLOW);
    GIVES("chown /d/f 0 0", SYS_fchownat, d, "s", 0, 0, 0);
    GIVES("setattr /d/f utime", SYS_utime, "d/s", NULL);
    GIVES("setattr /d/f utimes", SYS_utimes, "d/s", NULL);
    GIVES("setattr /d/f futimesat", SYS_futimesat, d, "s", NULL);
    GIVES("setattr /d/f utimensat", SYS_utimensat, f, NULL, NULL, 0);
    GIVES("setattr /d/s utimensat", SYS_utimensat, d, "s", NULL, AT_SYMLINK_NOFOLLOW);
    GIVES("setattr /d/f setxattr", SYS_setxattr, "d/s", "trusted.a", "", 0, 0);
    GIVES("setattr /d/f removexattr", SYS_removexattr, "d/s", "trusted.a");
    GIVES("setattr /d/s lsetxattr", SYS_lsetxattr, "d/s", "trusted.a", "", 0, 0);
    GIVES("setattr /d/s lremovexattr", SYS_lremovexattr, "d/s", "trusted.a");
    GIVES("setattr /d/f fsetxattr", SYS_fsetxattr, f, "trusted.a", "", 0, 0);
    GIVES("setattr /d/f fremovexattr", SYS_fremovexattr, f, "trusted.a");
    unsigned long long empty[2] = {0};
    GIVES_IF_KNOWN("setattr /d/f setxattrat", SETXATTRAT, d, "s", 0, "trusted.a", empty, sizeof empty);
    GIVES_IF_KNOWN("setattr /d/f removexattrat", REMOVEXATTRAT, d, "s", 0, "trusted.a");
    long flags = 0;
    MUST(ioctl(f, FS_IOC_GETFLAGS, &flags) == 0);
    GIVES("setattr /d/f ioctl", SYS_ioctl, f, FS_IOC_SETFLAGS, &flags);
}

/* A write gives an event only if it is the first, or the first after a sync. */
static void contents(int d, int f) {
    struct iovec part = {"x", 1};
    GIVES("modify /d/f", SYS_write, f, "xx", 2);
    put(f, "y");
    GIVES("fsync /d/f fsync", SYS_fsync, f);
    GIVES("modify /d/f", SYS_writev, f, &part, 1);
    GIVES("fsync /d/f fdatasync", SYS_fdatasync, f);
    GIVES("modify /d/f", SYS_pwrite64, f, "x", 1, 0);
    GIVES("fsync /d fsync", SYS_fsync, d);
    int copy = open("copy", O_WRONLY | O_CREAT | O_DSYNC, 0600), other = creat("other", 0600);
    off_t start = 0;
    GIVES("modify /copy synchronous", SYS_sendfile, copy, f, &start, 1);
    GIVES("modify /other", SYS_copy_file_range, f, &start, other, NULL, 1, 0);
    GIVES("truncate /d/f 5", SYS_truncate, "d/s", 5);
    GIVES("truncate /d/f 8589934592", SYS_ftruncate, f, 1L << 33);
    GIVES("truncate /d/f", SYS_fallocate, f, 0, 0, 1);
    MUST(mmap(NULL, 1, PROT_READ, MAP_SHARED, f, 0) != MAP_FAILED);
    MUST(mmap(NULL, 1, PROT_WRITE, MAP_PRIVATE, f, 0) != MAP_FAILED);
    MUST(mmap(NULL, 1, PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
    GIVES("mmap /d/f", SYS_mmap, NULL, 1, PROT_WRITE, MAP_SHARED, f, 0);
}

static void mounts(void) {
    GIVES("namespace unshare [\"mnt\",\"uts\"]", SYS_unshare, CLONE_NEWNS | CLONE_NEWUTS);
    MUST(unshare(CLONE_FS) == 0);
    GIVES("mount / mount", SYS_mount, NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL);
    GIVES("mount /d/e mount", SYS_mount, "none", "d/t", "tmpfs", 0, NULL);
    GIVES("mkdir /d/e/inside 448", SYS_mkdir, "d/t/inside", 0700);
    GIVES("mkdir /d/outside 448", SYS_mkdir, "d/t/inside/../../outside", 0700);
    GIVES("fsync /d/e syncfs", SYS_syncfs, open("d/e", O_RDONLY));
    GIVES("mount /d/e umount2", SYS_umount2, "d/e", MNT_DETACH);
    GIVES("namespace setns [\"uts\"]", SYS_setns, open("/proc/self/ns/uts", O_RDONLY), CLONE_NEWUTS);
}

static void processes(void) {
    long child = syscall(SYS_clone, CLONE_NEWIPC | SIGCHLD, 0, 0, 0, 0);
    if (child == 0) _exit(0);
    put(2, "namespace clone [\"ipc\"]\n");
    struct clone_args arguments = {.flags = CLONE_NEWUTS, .exit_signal = SIGCHLD};
    if (syscall(SYS_clone3, &arguments, sizeof arguments) == 0) _exit(0);
    put(2, "namespace clone3 [\"uts\"]\n");
    reap_all();
    if ((child = fork()) == 0) pause();
    GIVES("ptrace ptrace", SYS_ptrace, PTRACE_SEIZE, child, 0, 0);
    MUST(ptrace(PTRACE_INTERRUPT, child, 0, 0) == 0 && kill(child, SIGKILL) == 0);

    int tcp = socket(AF_INET, SOCK_STREAM, 0);
    bind_loopback(tcp);
    GIVES("listen", SYS_listen, tcp, 1);
    bind_loopback(socket(AF_INET, SOCK_DGRAM, 0));
    put(2, "listen\n");
    GIVES("namespace chroot", SYS_chroot, "d");
    GIVES("mkdir /d/jailed 448", SYS_mkdir, "/../jailed", 0700);
    GIVES("setuid setgroups 0 0", SYS_setgroups, 0, NULL);
    GIVES("setuid setresgid 0 7", SYS_setresgid, -1, 7, -1);
    GIVES("setuid setresuid 5 7", SYS_setresuid, -1, 5, -1);
    GIVES("setuid setuid 0 7", SYS_setuid, 0);
}

int main(int count, char **arguments) {
    MUST(count == 2 && chdir(arguments[1]) == 0);
    GIVES("mkdir /d 488", SYS_mkdir, "d", 0750);
    MUST(mkdir("d", 0750) < 0);
    int d = open("d", O_RDONLY);
    names(d);
    int f = open("d/f", O_RDWR);
    attributes(d, f);
    contents(d, f);
    mounts();
    processes();
}
