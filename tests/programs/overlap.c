/* One write that is certain to overlap another thread's or process's calls, as the words in argv[1] say. */
#include "common.h"

#include <semaphore.h>
#include <sys/stat.h>

static int ends[2];
static char bytes[1 << 20];
static sem_t gate;

static void *fill(void *is_gated) {
    if (is_gated) MUST(sem_wait(&gate) == 0);
    MUST(write(ends[1], bytes, sizeof bytes) == sizeof bytes);
    return NULL;
}

static void *spin(void *unused) {
    for (;;) {}
    return unused;
}

/* Unlike a write to a pipe, this one never sleeps. */
static void *fill_file(void *file) {
    enum { SIZE = 96 << 20 };
    MUST(write(*(int *)file, mmap(NULL, SIZE, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), SIZE) == SIZE);
    return NULL;
}

static int follow_busy_writer(void) {
    int file = memfd_create("", 0);
    pthread_t thread;
    MUST(pthread_create(&thread, NULL, fill_file, &file) == 0);
    for (struct stat status = {0}; status.st_size == 0;) MUST(fstat(file, &status) == 0);
    put(1, "during\n");
    return pthread_join(thread, NULL);
}

static void *replace(void *program) {
    execl(program, program, "threads linger", NULL);
    return NULL;
}

int main(int count, char **arguments) {
    static char taken[sizeof bytes];
    pthread_t thread;
    MUST(count == 2 && pipe(ends) == 0 && sem_init(&gate, 0, 0) == 0);
    const char *words = arguments[1];
    if (strcmp(words, "spawned") == 0) return 0;
    if (strcmp(words, "spawn") == 0) {
        /* The parent goes on as soon as the child has its own memory, which is within the exec. */
        if (vfork() == 0) _exit(execl(arguments[0], arguments[0], "spawned", NULL));
        put(1, "during\n");
        reap_all();
        return 0;
    }
    if (strstr(words, "late")) MUST(read(0, taken, 1) == 1);
    if (strstr(words, "busy")) return follow_busy_writer();
    if (strstr(words, "exec")) {
        MUST(close(ends[0]) == 0 && close(ends[1]) == 0);
        MUST(pthread_create(&thread, NULL, replace, arguments[0]) == 0 && pause());
    }
    if (strstr(words, "spin")) MUST(pthread_create(&thread, NULL, spin, NULL) == 0);
    char *has_threads = strstr(words, "threads"), *is_gated = strstr(words, "gated");
    if (has_threads) MUST(pthread_create(&thread, NULL, fill, is_gated) == 0);
    else if (fork() == 0) _exit(fill(NULL) != NULL);
    if (is_gated) {
        await_line();
        MUST(sem_post(&gate) == 0);
    }
    /* The pipe holds less than the write has, so that cannot return before the last reads. */
    MUST(read(ends[0], taken, 1) == 1);
    put(1, "during\n");
    if (strstr(words, "stall")) await_line();
    for (ssize_t left = sizeof bytes - 1, len; left > 0; left -= len) MUST((len = read(ends[0], taken, left)) > 0);
    if (has_threads) MUST(pthread_join(thread, NULL) == 0);
    reap_all();
    put(1, "after\n");
    if (strstr(words, "linger")) await_line();
}
