/* Three readers and two writers share a record. If argv[1] is "faulty", the writers take no lock. */
// cc: -Wl,-z,now
#include "common.h"
#include <semaphore.h>

enum { READERS = 3, WRITERS = 2, ROUNDS = 40 };

static pthread_mutex_t resource = PTHREAD_MUTEX_INITIALIZER;
static sem_t counter, has_been_read;
static int reading, is_faulty;
static volatile long record;

__attribute__((noipa)) long read_record(void) { return record; }
__attribute__((noipa)) void write_record(long value) { record = value; }

/* The first reader in takes the lock for them all, and the last one out gives it back. */
__attribute__((noipa)) void *reader(void *unused) {
    for (int round = 0; round < ROUNDS; round++) {
        sem_wait(&counter);
        if (reading++ == 0) pthread_mutex_lock(&resource);
        sem_post(&counter);
        read_record();
        sem_post(&has_been_read);
        sem_wait(&counter);
        if (--reading == 0) pthread_mutex_unlock(&resource);
        sem_post(&counter);
        sched_yield();
    }
    return unused;
}

__attribute__((noipa)) void *writer(void *unused) {
    for (int round = 0; round < ROUNDS; round++) {
        sem_wait(&has_been_read);
        if (!is_faulty) pthread_mutex_lock(&resource);
        write_record(round);
        if (!is_faulty) pthread_mutex_unlock(&resource);
    }
    return unused;
}

int main(int count, char **arguments) {
    pthread_t threads[READERS + WRITERS];
    MUST(count == 2 && sem_init(&counter, 0, 1) == 0 && sem_init(&has_been_read, 0, 0) == 0);
    is_faulty = strcmp(arguments[1], "faulty") == 0;
    for (int i = 0; i < READERS + WRITERS; i++) MUST(pthread_create(&threads[i], NULL, i < READERS ? reader : writer, NULL) == 0);
    for (int i = 0; i < READERS + WRITERS; i++) MUST(pthread_join(threads[i], NULL) == 0);
    _exit(0);
}
