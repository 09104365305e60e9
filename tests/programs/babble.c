/* Has argv[1] children, one after another, each make a few seeded transfers in many ways.
 * Their pids go to standard error at the end. With no arguments it does nothing. */
#include "common.h"

static const char *WORDS[] = {"a", "ab", "b", "c", "a prefix of more than 16 bytes"};

static void transfer(int ends[2], int serial) {
    char text[64], back[64];
    int len = sprintf(text, "%s %d", WORDS[rand() % 5], serial), cut = rand() % 3;
    struct iovec parts[] = {{text, cut}, {text + cut, len - cut}}, room[] = {{back, 1}, {back + 1, 63}};
    MUST((rand() % 2 ? write(ends[1], text, len) : writev(ends[1], parts, 2)) == len);
    MUST((rand() % 2 ? read(ends[0], back, sizeof back) : readv(ends[0], room, 2)) == len);
}

static void babble(const char *self) {
    int piped[2], tcp[2], null = open("/dev/null", O_WRONLY);
    MUST(pipe(piped) == 0);
    tcp_pair(tcp);
    for (int left = rand() % 7; left > 0; left--) {
        int choice = rand() % 32;
        if (choice == 0) {
            /* Nothing touches this page, so no probe can read it. */
            MUST(write(null, mmap(NULL, 1, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), 8) == 8);
        } else if (choice == 1) {
            MUST(write(piped[1], self, 1) == 1 && splice(piped[0], NULL, null, NULL, 1, 0) == 1);
        } else if (choice < 4) {
            if (fork() == 0) _exit(0);
            reap_all();
        } else if (choice == 4) {
            execl(self, self, NULL);
        } else {
            transfer(choice % 2 ? piped : tcp, left);
        }
    }
}

int main(int count, char **arguments) {
    static char pids[1 << 14];
    for (int child = count > 1 ? atoi(arguments[1]) : 0; child > 0; child--) {
        pid_t pid = fork();
        if (pid == 0) {
            srand(child);
            babble(arguments[0]);
            _exit(child % 3);
        }
        MUST(waitpid(pid, NULL, 0) == pid);
        sprintf(pids + strlen(pids), " %d", pid);
    }
    return count > 1 && fprintf(stderr, "pids%s\n", pids) < 0;
}
