/* One thread blocks in a write, while another writes each argument and then argv[1] lines of work. */
#include "common.h"

static int ends[2];
static char bytes[1 << 17];

static void *fill(void *unused) {
    MUST(write(ends[1], bytes, sizeof bytes) == sizeof bytes);
    return unused;
}

int main(int count, char **arguments) {
    static char taken[sizeof bytes], work[200] = "work";
    int null = open("/dev/null", O_WRONLY);
    pthread_t thread;
    MUST(count > 2 && null >= 0 && pipe(ends) == 0 && pthread_create(&thread, NULL, fill, NULL) == 0);
    /* The pipe holds less than the write has, so the write is under way from here on. */
    MUST(read(ends[0], taken, 1) == 1);
    for (int word = 2; word < count; word++) {
        put(null, arguments[word]);
        for (int left = atoi(arguments[1]); left > 0; left--) {
            MUST(write(null, work, sizeof work) == sizeof work);
            if (left % 64 == 0) usleep(1000);
        }
    }
    await_line();
    for (ssize_t left = sizeof bytes - 1, len; left > 0; left -= len) MUST((len = read(ends[0], taken, left)) > 0);
    return pthread_join(thread, NULL);
}
