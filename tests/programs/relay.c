/* While its tracer is stopped, sends "first", which is too large to fit, and has a child send "second". */
#include "common.h"

int main(void) {
    static char filler[16000], first[16000] = "first";
    int null = open("/dev/null", O_WRONLY), turn[2];
    MUST(pipe(turn) == 0 && kill(getppid(), SIGSTOP) == 0);
    if (fork() == 0) {
        MUST(close(turn[1]) == 0 && read(turn[0], filler, 1) == 0);
        put(null, "second");
        _exit(0);
    }
    memset(filler, 'x', sizeof filler);
    memset(first + 5, 'x', sizeof first - 5);
    for (int i = 0; i < 50; i++) MUST(write(null, filler, sizeof filler) > 0);
    MUST(write(null, first, sizeof first) > 0 && close(turn[1]) == 0);
    reap_all();
    MUST(kill(getppid(), SIGCONT) == 0);
    return 0;
}
