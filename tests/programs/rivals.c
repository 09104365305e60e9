/* Two threads each close one end of a pipe at the same time, again and again. */
#include "common.h"

enum { ROUNDS = 2000 };
static int ends[2];
static pthread_barrier_t turn;

static void *close_ends(void *side) {
    for (int round = 0; round < ROUNDS; round++) {
        if (!side) {
            MUST(pipe(ends) == 0);
            put(ends[1], "x");
        }
        pthread_barrier_wait(&turn);
        MUST(close(ends[side != NULL]) == 0);
        pthread_barrier_wait(&turn);
    }
    return NULL;
}

int main(void) {
    pthread_t other;
    MUST(pthread_barrier_init(&turn, NULL, 2) == 0 && pthread_create(&other, NULL, close_ends, ends) == 0);
    close_ends(NULL);
    return pthread_join(other, NULL);
}
