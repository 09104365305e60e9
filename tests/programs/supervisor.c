/* Starts a worker, and starts it again while it fails. The first exits with 1, and the second crashes.
   If argv[1] is "faulty", a death by a signal is overlooked, and it idles until its input ends. */
#include "common.h"
#include <sys/resource.h>

int main(int count, char **arguments) {
    MUST(count >= 2);
    if (strcmp(arguments[1], "worker") == 0) {
        MUST(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}) == 0);
        if (arguments[2][0] == '1') abort();
        return arguments[2][0] == '0';
    }
    int is_faulty = strcmp(arguments[1], "faulty") == 0, status;
    char attempt[] = "0";
    do {
        if (fork() == 0) MUST(execl(arguments[0], arguments[0], "worker", attempt, NULL) == 0);
        MUST(wait(&status) > 0);
        attempt[0]++;
    } while (is_faulty ? WEXITSTATUS(status) != 0 : status != 0);
    if (is_faulty) await_line();
}
