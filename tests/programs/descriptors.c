/* Writes, to each kind of descriptor, a word that says what it is. argv[1] is a directory. */
#include "common.h"
#include <sys/stat.h>

int main(int count, char **arguments) {
    MUST(count == 2 && chdir(arguments[1]) == 0);
    int ends[2];
    char in[16];
    tcp_pair(ends);
    put(ends[0], "tcp");
    MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    put(ends[0], "unix");
    int udp = socket(AF_INET, SOCK_DGRAM, 0);
    struct sockaddr_in address = bind_loopback(udp);
    MUST(sendto(udp, "udp", 3, 0, (void *)&address, sizeof address) == 3);
    put(posix_openpt(O_RDWR), "tty");
    put(open("/dev/null", O_WRONLY), "other");
    MUST(pipe(ends) == 0);
    put(ends[1], "pipe");
    MUST(read(ends[0], in, 16) == 4 && mkfifo("fifo", 0600) == 0);
    int reader = open("fifo", O_RDONLY | O_NONBLOCK);
    put(open("fifo", O_WRONLY), "pipe named");
    MUST(read(reader, in, 16) == 10);

    /* One open file through three descriptors, and then another of the same file at the same number. */
    int file = open("file", O_WRONLY | O_CREAT, 0600), copy = dup(file);
    put(file, "file first");
    put(copy, "file dup");
    if (fork() == 0) {
        put(file, "file child");
        _exit(0);
    }
    reap_all();
    MUST(close(copy) == 0 && close(file) == 0 && open("file", O_WRONLY) == file);
    put(file, "file again");
    return 0;
}
