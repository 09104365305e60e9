/* Loads the library argv[2] and calls it, in the way that argv[1] names. */
// cc: -no-pie -ldl -s -rdynamic
#include "common.h"
#include <dlfcn.h>

static int (*withdraw)(const char *, int);

__attribute__((noipa)) long sum(long a, signed char b, unsigned short c, _Bool d, long e, long count) {
    return count == 0 ? a + b + c + d + e : sum(a, b, c, d, e, count - 1) + 1;
}

/* Stripping leaves this without a symbol. */
__attribute__((noipa)) static int hidden(int number) {
    return number * number + getpid() % 1;
}

static void *outlive(void *first) {
    MUST(pthread_join(*(pthread_t *)first, NULL) == 0);
    exit(withdraw("mallory", 1) + 1);
}

int main(int count, char **arguments) {
    MUST(count == 3);
    char buffer[16] = "junk junk";
    void *library = dlopen(arguments[2], RTLD_NOW);
    long (*statement)(char *, unsigned long) = dlsym(library, "statement");
    MUST((withdraw = dlsym(library, "withdraw")));
    if (strcmp(arguments[1], "calls") == 0) {
        MUST(withdraw("alice", 30) == 70 && withdraw("mallory", -5) == -1);
        MUST(statement(buffer, sizeof buffer) == 5 && statement(NULL, 1) == -1 && sum(1, -2, 65535, 1, 5, 1) == 65541);
        MUST(hidden(2) == 4);
    } else if (strcmp(arguments[1], "address") == 0) {
        printf("%lu", (unsigned long)hidden);
    } else if (strcmp(arguments[1], "deep") == 0) {
        MUST(sum(0, 0, 0, 0, 0, 99) == 99);
    } else if (strcmp(arguments[1], "fork") == 0) {
        if (fork() == 0) _exit(withdraw("mallory", 1) + 1);
        reap_all();
    } else if (strcmp(arguments[1], "outlive") == 0) {
        static pthread_t first, other;
        first = pthread_self();
        /* On one CPU the other thread then gets ahead of this one's exit, as soon as that wakes it. */
        cpu_set_t one = {0};
        CPU_SET(sched_getcpu(), &one);
        MUST(sched_setaffinity(0, sizeof one, &one) == 0);
        MUST(pthread_create(&other, NULL, outlive, &first) == 0);
        MUST(sched_setscheduler(0, SCHED_IDLE, &(struct sched_param){0}) == 0 && sched_yield() == 0);
        pthread_exit(NULL);
    } else {
        /* Until its input ends, it shows the library's first byte of code for each line. */
        if (strcmp(arguments[1], "child") == 0 && fork() != 0) return reap_all(), 0;
        for (put(1, "ready\n"); read(0, buffer, sizeof buffer) > 0;) {
            withdraw("mallory", 1);
            put(1, *(unsigned char *)withdraw == 0xcc ? "code probed\n" : "code untouched\n");
        }
    }
    return 0;
}
