/* A second thread acts, or ends the process, in the way that argv[1] names. */
#include "common.h"

static pthread_t leader;

static void *outlive(void *unused) {
    MUST(pthread_join(leader, NULL) == 0);
    put(1, "last\n");
    exit(3);
    return unused;
}

static void *replace(void *unused) {
    execl("/bin/true", "true", NULL);
    return unused;
}

static void *speak(void *word) {
    if (word) put(1, word);
    return NULL;
}

int main(int count, char **arguments) {
    MUST(count == 2);
    pthread_t thread;
    leader = pthread_self();
    if (strcmp(arguments[1], "outlive") == 0) {
        MUST(pthread_create(&thread, NULL, outlive, NULL) == 0);
        pthread_exit(NULL);
    } else if (strcmp(arguments[1], "exec") == 0) {
        MUST(pthread_create(&thread, NULL, replace, NULL) == 0);
        pause();
    } else if (strcmp(arguments[1], "idle") == 0) {
        MUST(pthread_create(&thread, NULL, outlive, NULL) == 0);
        for (int line = 0; line < 1000; line++) put(1, "word\n");
        return 0;
    }
    /* Otherwise one thread speaks and one stays silent. */
    MUST(pthread_create(&thread, NULL, speak, "word\n") == 0 && pthread_join(thread, NULL) == 0);
    MUST(pthread_create(&thread, NULL, speak, NULL) == 0 && pthread_join(thread, NULL) == 0);
    return 0;
}
