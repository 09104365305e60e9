/* Opens files in the directory argv[1], and closes them in each way that there is. */
#include "common.h"
#include <sys/eventfd.h>

static void open_at(int fd, const char *name, int flags) {
    MUST(open(name, flags, 0600) == fd);
}

int main(int count, char **arguments) {
    if (count == 1) return close(3);
    int ends[2];
    MUST(chdir(arguments[1]) == 0 && syscall(SYS_close_range, 3, ~0U, 0) == 0);
    open_at(3, "a", O_WRONLY | O_CREAT);
    MUST(dup(3) == 4 && close(3) == 0 && close(4) == 0 && close(4) == -1);
    open_at(3, "a", O_RDONLY);
    open_at(4, "b", O_RDWR | O_CREAT);
    MUST(dup2(3, 3) == 3 && dup2(9, 4) == -1 && dup2(3, 4) == 4 && syscall(SYS_close_range, 3, 4, 0) == 0);
    MUST(pipe(ends) == 0 && close(ends[1]) == 0 && close(ends[0]) == 0 && close(eventfd(0, 0)) == 0);
    MUST(open("missing/file", O_RDONLY) == -1);

    open_at(3, "a", O_RDONLY);
    open_at(4, "b", O_RDONLY | O_CLOEXEC);
    MUST(fcntl(3, F_DUPFD_CLOEXEC, 0) == 5 && execl("nothing", "nothing", NULL) == -1);
    MUST(fcntl(4, F_DUPFD_CLOEXEC, 0) == 6 && execl("/proc/self/exe", "closes", NULL) == 0);
}
