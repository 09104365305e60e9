#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

/* Ends the program with status 99 unless the condition holds. */
#define MUST(condition) \
    do { if (!(condition)) { perror(#condition); _exit(99); } } while (0)

static inline void put(int fd, const char *text) {
    MUST(write(fd, text, strlen(text)) == (ssize_t)strlen(text));
}

/* Binds to a free port on loopback, and gives the address. */
static inline struct sockaddr_in bind_loopback(int fd) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof address;
    MUST(bind(fd, (void *)&address, size) == 0 && getsockname(fd, (void *)&address, &size) == 0);
    return address;
}

/* The client's and the server's end of a TCP connection. */
static inline void tcp_pair(int ends[2]) {
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    struct sockaddr_in address = bind_loopback(listener);
    ends[0] = socket(AF_INET, SOCK_STREAM, 0);
    MUST(listen(listener, 1) == 0 && connect(ends[0], (void *)&address, sizeof address) == 0);
    MUST((ends[1] = accept(listener, NULL, NULL)) >= 0 && close(listener) == 0);
}

static inline void reap_all(void) {
    for (int status; wait(&status) > 0;) MUST(status == 0);
}

/* Says "ready", and waits for a line or the end of standard input. */
static inline void await_line(void) {
    char line[64];
    put(1, "ready\n");
    MUST(read(0, line, sizeof line) >= 0);
}
