/* A server and its clients in one. One connection is older than the line that it waits for. The
 * next is answered, and the last closed without an answer. Then it waits again. */
#include "common.h"

static void request(int ends[2], int answers) {
    char in[8];
    put(ends[0], "ask");
    MUST(read(ends[1], in, sizeof in) == 3);
    /* Closing one of two descriptors does not end the connection. */
    int copy = dup(ends[1]);
    MUST(close(ends[1]) == 0);
    if (answers) put(copy, "answer");
    MUST(close(copy) == 0 && close(ends[0]) == 0);
}

int main(void) {
    int ends[2];
    tcp_pair(ends);
    await_line();
    request(ends, 1);
    for (int answers = 1; answers >= 0; answers--) {
        tcp_pair(ends);
        request(ends, answers);
    }
    await_line();
    return 0;
}
