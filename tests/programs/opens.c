/* Opens files in argv[1] in ways that change them, and in ways that only look as if they did. */
#include "common.h"
#include <linux/openat2.h>

static void try(long fd) {
    MUST(fd >= 0 && close(fd) == 0);
}

int main(int count, char **arguments) {
    MUST(count == 2 && chdir(arguments[1]) == 0);
    try(open("a", O_RDONLY | O_CREAT | O_TRUNC, 0600));
    try(open("a", O_RDONLY | O_CREAT, 0600));
    try(open("a", O_RDONLY | O_TRUNC));
    try(open("a", O_PATH | O_TRUNC));
    try(creat("a", 0600));
    struct open_how how = {.flags = O_RDONLY | O_TRUNC};
    try(syscall(SYS_openat2, AT_FDCWD, "a", &how, sizeof how));
    /* The third mode gives neither reading nor writing. */
    try(open("a", O_ACCMODE | O_TRUNC));
    try(open("/dev/null", O_WRONLY | O_TRUNC));
    try(open(".", O_TMPFILE | O_WRONLY, 0600));
    return 0;
}
