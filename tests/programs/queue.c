/* A producer gives jobs to three consumers through a pipe.
   If argv[1] is "faulty", a consumer that finds the queue closed does its last job again. */
#include "common.h"

enum { CONSUMERS = 3, JOBS = 300, SIZE = 8 };

static void consume(int queue, int is_faulty) {
    char job[SIZE] = "", report[SIZE];
    for (ssize_t len = SIZE; len > 0;) {
        MUST((len = read(queue, job, SIZE)) >= 0);
        if (len == 0 && !(is_faulty && job[0])) break;
        memcpy(report, job, SIZE);
        memcpy(report, "did", 3);
        MUST(write(1, report, SIZE) == SIZE);
    }
    _exit(0);
}

int main(int count, char **arguments) {
    int ends[2];
    MUST(count == 2 && pipe(ends) == 0);
    for (int i = 0; i < CONSUMERS; i++) {
        if (fork() > 0) continue;
        close(ends[1]);
        consume(ends[0], strcmp(arguments[1], "faulty") == 0);
    }
    for (int i = 0; i < JOBS; i++) {
        char job[SIZE + 1];
        snprintf(job, sizeof job, "job %03d\n", i);
        put(ends[1], job);
        /* The consumers then wait on an empty queue, and are woken in the middle of a write. */
        if (i % 2) sched_yield();
    }
    close(ends[1]);
    reap_all();
}
