/* Transfers whose record could disagree with what an inline property's probe made of them. */
#include "common.h"

static int null;
static volatile int has_begun;
static volatile char word[] = "good";

static void *flip(void *unused) {
    for (;; has_begun = 1) word[0] ^= 'g' ^ 'f';
    return unused;
}

static void *count(void *unused) {
    char byte = 'a';
    for (int done = 0; done < 200; has_begun = ++done > 20) MUST(write(null, &byte, 1) == 1);
    return unused;
}

/* Sends a word while a thread changes it, and then "food" for certain. */
static void changing(void) {
    pthread_t thread;
    char certain[] = "food";
    MUST(pthread_create(&thread, NULL, flip, NULL) == 0);
    while (!has_begun) sched_yield();
    MUST(write(null, (char *)word, 4) == 4 && write(null, certain, 4) == 4);
}

/* Sends four unreadable bytes while a thread sends 200 single ones. */
static void overtaking(void) {
    pthread_t thread;
    MUST(pthread_create(&thread, NULL, count, NULL) == 0);
    while (!has_begun) sched_yield();
    MUST(syscall(SYS_write, null, NULL, 4) == 4 && pthread_join(thread, NULL) == 0);
}

/* Sends "food", and after it the start of a page that is not in memory. */
static void cut(void) {
    char *pages = mmap(NULL, 8192, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    MUST(write(null, strcpy(pages + 4080, "food"), 100) == 100);
}

/* Has argv[2] children do argv[1], one after another. */
int main(int argc, char **arguments) {
    MUST(argc == 3 && (null = open("/dev/null", O_WRONLY)) >= 0);
    for (int left = atoi(arguments[2]); left > 0; left--) {
        if (fork() == 0) {
            (!strcmp(arguments[1], "changing") ? changing : !strcmp(arguments[1], "cut") ? cut : overtaking)();
            _exit(0);
        }
        reap_all();
    }
    return 0;
}
