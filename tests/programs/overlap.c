/* One write that is certain to overlap another thread's or process's calls, as argv[1] says. */
#include "common.h"

static int ends[2];
static char bytes[1 << 20];

static void *fill(void *unused) {
    MUST(write(ends[1], bytes, sizeof bytes) == sizeof bytes);
    return unused;
}

int main(int count, char **arguments) {
    static char taken[sizeof bytes];
    pthread_t thread;
    MUST(count == 2 && pipe(ends) == 0);
    if (strcmp(arguments[1], "spawned") == 0) return 0;
    if (strcmp(arguments[1], "spawn") == 0) {
        /* The parent goes on as soon as the child has its own memory, which is within the exec. */
        if (vfork() == 0) _exit(execl(arguments[0], arguments[0], "spawned", NULL));
        put(1, "during\n");
        reap_all();
        return 0;
    }
    int has_threads = strcmp(arguments[1], "threads") == 0;
    if (has_threads) MUST(pthread_create(&thread, NULL, fill, NULL) == 0);
    else if (fork() == 0) _exit(fill(NULL) != NULL);
    /* The pipe holds less than the write has, so that cannot return before the last reads. */
    MUST(read(ends[0], taken, 1) == 1);
    put(1, "during\n");
    if (strcmp(arguments[1], "stall") == 0) await_line();
    for (ssize_t left = sizeof bytes - 1, len; left > 0; left -= len) MUST((len = read(ends[0], taken, left)) > 0);
    if (has_threads) MUST(pthread_join(thread, NULL) == 0);
    reap_all();
    put(1, "after\n");
}
