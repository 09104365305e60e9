/* 100 chains of ten processes. Each has two threads that write the numbers 0 to 19, changing CPU between them. */
#include "common.h"

static int null;

static void *count(void *unused) {
    cpu_set_t allowed, one;
    MUST(sched_getaffinity(0, sizeof allowed, &allowed) == 0);
    for (int number = 0, cpu = 0; number < 20; number++) {
        char text[16];
        do cpu = (cpu + 1) % CPU_SETSIZE; while (!CPU_ISSET(cpu, &allowed));
        CPU_ZERO(&one);
        CPU_SET(cpu, &one);
        MUST(sched_setaffinity(0, sizeof one, &one) == 0);
        sprintf(text, "%d", number);
        put(null, text);
    }
    return unused;
}

int main(void) {
    null = open("/dev/null", O_WRONLY);
    for (int chain = 0; chain < 100; chain++) {
        if (fork() != 0) continue;
        for (int depth = 1; depth < 10 && fork() == 0; depth++) {}
        pthread_t thread;
        MUST(pthread_create(&thread, NULL, count, NULL) == 0);
        count(NULL);
        MUST(pthread_join(thread, NULL) == 0);
        break;
    }
    reap_all();
    return 0;
}
