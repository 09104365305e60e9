/* Run in a pid namespace of its own. While its tracer is stopped, fills the ring so that a child's
 * last send and exit are lost. Later it forks another child with the same pid. */
#include "common.h"

static pid_t child_with_pid_500(int turn) {
    int last = open("/proc/sys/kernel/ns_last_pid", O_WRONLY);
    put(last, "499");
    pid_t child = fork();
    if (child == 0) {
        char byte;
        if (turn >= 0) MUST(read(turn, &byte, 1) == 1);
        put(open("/dev/null", O_WRONLY), turn >= 0 ? "old" : "new");
        _exit(0);
    }
    MUST(child == 500);
    return child;
}

static void stop_parent(void) {
    char path[32], state = 0;
    sprintf(path, "/proc/%d/stat", getppid());
    MUST(kill(getppid(), SIGSTOP) == 0);
    while (state != 'T') {
        FILE *file = fopen(path, "r");
        MUST(file && fscanf(file, "%*d %*s %c", &state) == 1 && fclose(file) == 0);
        sched_yield();
    }
}

int main(void) {
    int turn[2];
    char line[8];
    MUST(pipe(turn) == 0);
    /* Until it has stopped, one of its new threads could take the pid. */
    stop_parent();
    pid_t old = child_with_pid_500(turn[0]);
    for (int i = 0; i < 500; i++) {
        if (fork() == 0) _exit(0);
        MUST(wait(NULL) > 0);
    }
    put(turn[1], "!");
    MUST(waitpid(old, NULL, 0) == old && kill(getppid(), SIGCONT) == 0 && read(0, line, 8) > 0);
    child_with_pid_500(-1);
    reap_all();
    return 0;
}
