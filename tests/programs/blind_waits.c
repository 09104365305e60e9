/* Waits in the way that argv[1] names, without asking what has happened. The child is still there afterwards. */
#include "common.h"
#include <sys/ptrace.h>
#include <sys/wait.h>

int main(int count, char **arguments) {
    MUST(count == 2);
    const char *way = arguments[1];
    pid_t child = fork();
    if (child == 0) {
        if (!strcmp(way, "traced")) MUST(ptrace(PTRACE_TRACEME, 0, NULL, NULL) == 0);
        for (raise(SIGSTOP);;) pause();
    }
    if (!strcmp(way, "traced")) MUST(waitpid(child, NULL, 0) == child);
    else if (!strcmp(way, "stopped")) MUST(waitpid(child, NULL, WUNTRACED) == child);
    else if (!strcmp(way, "either")) MUST(waitid(P_PID, child, NULL, WEXITED | WSTOPPED) == 0);
    else if (!strcmp(way, "polled")) MUST(waitid(P_PID, child, NULL, WEXITED | WNOHANG) == 0);
    else MUST(waitid(P_PID, child, NULL, WSTOPPED) == 0 && kill(child, SIGCONT) == 0 && waitid(P_PID, child, NULL, WCONTINUED) == 0);
    MUST(kill(child, SIGKILL) == 0);
}
