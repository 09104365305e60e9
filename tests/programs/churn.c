/* For each line "brief N" on standard input, forks N processes that write once and end. For "idle N",
 * forks N that wait until it ends. It answers each line with "done". */
#include "common.h"

int main(void) {
    int null = open("/dev/null", O_WRONLY), leash[2], count;
    char kind[16];
    MUST(pipe(leash) == 0);
    while (scanf("%15s %d", kind, &count) == 2) {
        for (int is_idle = strcmp(kind, "idle") == 0; count > 0; count--) {
            pid_t child = fork();
            if (child == 0) {
                put(null, "hello");
                if (is_idle) MUST(close(leash[1]) == 0 && read(leash[0], kind, 1) == 0);
                _exit(0);
            }
            MUST(child > 0 && (is_idle || waitpid(child, NULL, 0) == child));
        }
        put(1, "done\n");
    }
    MUST(close(leash[1]) == 0);
    reap_all();
    return 0;
}
