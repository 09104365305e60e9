/* Keeps eight lines of descent going, each forking on while its old members wait. When standard
 * input ends, every member writes its pid to the file argv[1], and ends. */
#include "common.h"
#include <poll.h>

int main(int count, char **arguments) {
    MUST(count == 2);
    int roll = open(arguments[1], O_WRONLY | O_CREAT | O_APPEND, 0600);
    struct pollfd input = {.fd = 0, .events = POLLIN};
    MUST(fork() >= 0 && fork() >= 0 && fork() >= 0);
    for (int depth = 0; depth < 150 && poll(&input, 1, 4) == 0 && fork() == 0; depth++) {}
    MUST(poll(&input, 1, -1) == 1 && dprintf(roll, "%d\n", getpid()) > 0);
    reap_all();
    return 0;
}
