/* Gets signals that it ignores, waits for, brings on itself, and dies of. */
#include "common.h"

int main(void) {
    sigset_t waited;
    int number, ends[2];
    sigemptyset(&waited);
    sigaddset(&waited, SIGUSR1);
    sigaddset(&waited, SIGALRM);
    MUST(signal(SIGHUP, SIG_IGN) != SIG_ERR && signal(SIGPIPE, SIG_IGN) != SIG_ERR && signal(SIGCHLD, SIG_IGN) != SIG_ERR);
    MUST(sigprocmask(SIG_BLOCK, &waited, NULL) == 0 && raise(SIGHUP) == 0);
    if (fork() == 0) _exit(kill(getppid(), SIGUSR1));
    MUST(sigwait(&waited, &number) == 0 && ualarm(1, 0) == 0 && sigwait(&waited, &number) == 0);
    MUST(pipe(ends) == 0 && close(ends[0]) == 0 && write(ends[1], "x", 1) == -1);
    return kill(getpid(), SIGTERM);
}
