/* Four generations, on one processor, each of which calls `step` 50 times. They take turns, and the youngest
 * ends first. Given a command, it runs that as another user instead. */
#include "common.h"

__attribute__((noipa)) void step(int depth) { MUST(depth >= 0 && sched_yield() == 0); }

int main(int given, char **words) {
    if (given > 1) MUST(setuid(65534) == 0 && execv(words[1], words + 1) == 0);
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    MUST(sched_setaffinity(0, sizeof one, &one) == 0);
    int depth = 0;
    while (depth < 3 && fork() == 0) depth++;
    for (int count = 0; count < 50; count++) {
        if (count == 25) reap_all();
        step(depth);
    }
    return 0;
}
