/* Stops its parent, has argv[1] children make argv[2] ten-byte writes each, and lets it go on. */
#include "common.h"

int main(int count, char **arguments) {
    MUST(count == 3);
    int null = open("/dev/null", O_WRONLY);
    MUST(kill(getppid(), SIGSTOP) == 0);
    for (int child = atoi(arguments[1]); child > 0; child--) {
        if (fork() == 0) {
            for (int left = atoi(arguments[2]); left > 0; left--) put(null, "0123456789");
            _exit(0);
        }
    }
    reap_all();
    MUST(kill(getppid(), SIGCONT) == 0);
    return 0;
}
