/* For a kernel that can preempt a probe. `hog` makes system calls without a pause, and is not traced.
 * `files` closes each file that it opens, and `children` starts 600 short processes. */
#include "common.h"

int main(int argc, char **argv) {
    MUST(argc == 2);
    if (!strcmp(argv[1], "hog"))
        for (int fd = open("/dev/null", O_WRONLY);;) MUST(write(fd, "x", 1) == 1);
    if (!strcmp(argv[1], "files"))
        for (int i = 0; i < 200; i++) {
            /* Each wake-up preempts the hog, wherever that is. */
            int fd = open("/proc/self/exe", O_RDONLY);
            usleep(5000);
            MUST(close(fd) == 0);
            usleep(5000);
        }
    else
        for (int batch = 0; batch < 30; batch++) {
            for (int i = 0; i < 20; i++)
                if (fork() == 0) _exit(0);
            reap_all();
        }
}
