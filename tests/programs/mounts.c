/* In a mount namespace of its own, opens files in argv[1] to which a path leads, and others. */
#include "common.h"
#include <sys/mount.h>
#include <sys/stat.h>

static void touch(int directory, const char *name) {
    MUST(close(openat(directory, name, O_WRONLY | O_CREAT, 0600)) == 0);
}

int main(int count, char **arguments) {
    MUST(count == 2 && unshare(CLONE_NEWNS) == 0 && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0);
    MUST(chdir(arguments[1]) == 0 && mkdir("m", 0700) == 0 && mount("none", "m", "tmpfs", 0, NULL) == 0);
    MUST(mkdir("m/etc", 0700) == 0 && mkdir("m/in", 0700) == 0 && mkdir("m/in/etc", 0700) == 0);
    int etc = open("m/etc", O_PATH);
    touch(etc, "motd");

    /* A copy of a mount that was never attached. */
    touch(syscall(SYS_open_tree, AT_FDCWD, "m", OPEN_TREE_CLONE), "etc/motd");

    /* A directory that is moved out from under the mount through which it was reached. */
    MUST(mkdir("bound", 0700) == 0 && mount("m/in", "bound", NULL, MS_BIND, NULL) == 0);
    int moved = open("bound/etc", O_PATH);
    MUST(rename("m/in/etc", "m/out") == 0);
    touch(moved, "motd");

    MUST(umount2("m", MNT_DETACH) == 0);
    touch(etc, "motd");

    put(memfd_create("memory", 0), "x");
    MUST(open("/proc/self/ns/net", O_RDONLY) >= 0);
    return 0;
}
