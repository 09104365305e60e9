/* Has a child signal it in each way there is. Then a grandchild gets a signal for its parent's death. */
#include "common.h"
#include <sys/prctl.h>

static long kill32(pid_t pid, int signal) {
    long result = 37;
    __asm__ volatile("int $0x80" : "+a"(result) : "b"(pid), "c"(signal), "S"(0) : "r8", "r9", "r10", "r11", "memory");
    return result;
}

int main(void) {
    const int first = 40;
    int ends[2];
    pid_t self = getpid();
    char byte;
    for (int number = first; number < first + 7; number++) MUST(signal(number, SIG_IGN) != SIG_ERR);
    MUST(signal(SIGCHLD, SIG_IGN) != SIG_ERR && setpgid(0, 0) == 0 && pipe(ends) == 0);
    if (fork() != 0) return close(ends[1]) || read(ends[0], &byte, 1);

    MUST(setpgid(0, 0) == 0 && kill(self, first) == 0 && killpg(self, first + 1) == 0 && kill32(self, first + 2) == 0);
    MUST(syscall(SYS_tkill, self, first + 3) == 0 && tgkill(self, self, first + 4) == 0);
    MUST(sigqueue(self, first + 5, (union sigval){0}) == 0);
    MUST(syscall(SYS_pidfd_send_signal, syscall(SYS_pidfd_open, self, 0), first + 6, NULL, 0) == 0);

    MUST(pipe(ends) == 0);
    if (fork() == 0) {
        MUST(prctl(PR_SET_PDEATHSIG, SIGTERM) == 0);
        put(ends[1], "x");
        pause();
    }
    MUST(read(ends[0], &byte, 1) == 1);
    return kill(getpid(), SIGTERM);
}
