/* Waits for children in each way. Only three of these calls reap one. */
#include "common.h"
#include <sys/wait.h>

static void ignore(int number) { (void)number; }

static pid_t child(int stops) {
    pid_t pid = fork();
    if (pid == 0) _exit(stops ? raise(SIGSTOP) : 0);
    return pid;
}

int main(void) {
    int status;
    siginfo_t info;
    pid_t first = child(1);
    MUST(waitpid(first, &status, WUNTRACED) == first && waitpid(first, &status, WNOHANG) == 0);
    MUST(waitid(P_ALL, 0, &info, WEXITED | WNOHANG) == 0 && kill(first, SIGKILL) == 0);
    MUST(waitid(P_ALL, 0, &info, WEXITED | WNOWAIT) == 0 && wait(NULL) == first);
    MUST(child(0) > 0 && waitid(P_ALL, 0, &info, WEXITED) == 0);
    MUST(waitid(P_PID, child(0), NULL, WEXITED) == 0);
    struct sigaction disown = {.sa_handler = ignore, .sa_flags = SA_NOCLDWAIT | SA_RESTART};
    MUST(sigaction(SIGCHLD, &disown, NULL) == 0 && child(0) > 0 && wait(NULL) == -1);
}
