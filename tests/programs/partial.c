/* Makes calls that move less than they were asked to, fail, peek, or are interrupted. */
#include "common.h"
#include <sys/time.h>

static int tube[2];

static void feed(int signal) {
    (void)signal;
    put(tube[1], "fed");
}

/* The read is restarted or fails, by `flags`. A signal that came too early would skip that. */
static void *interrupt(void *reader) {
    char path[64], call[16] = "";
    snprintf(path, sizeof path, "/proc/%d/syscall", getpid());
    while (strncmp(call, "0 ", 2) != 0) {
        int state = open(path, O_RDONLY);
        MUST(pread(state, call, sizeof call, 0) > 0 && close(state) == 0);
    }
    MUST(pthread_kill(*(pthread_t *)reader, SIGUSR1) == 0);
    return NULL;
}

static ssize_t interrupted_read(int flags) {
    char in[8];
    pthread_t self = pthread_self(), other;
    MUST(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = feed, .sa_flags = flags}, NULL) == 0);
    MUST(pthread_create(&other, NULL, interrupt, &self) == 0);
    ssize_t result = read(tube[0], in, sizeof in);
    MUST(pthread_join(other, NULL) == 0);
    return result;
}

int main(void) {
    static char large[1 << 20];
    char in[16];
    int stream[2], packets[2];
    MUST(pipe2(stream, O_NONBLOCK) == 0 && fcntl(stream[1], F_SETPIPE_SZ, 4096) == 4096);
    MUST(write(stream[1], memset(large, 'x', sizeof large), sizeof large) == 4096 && write(stream[1], large, sizeof large) == -1);

    MUST(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, packets) == 0);
    struct mmsghdr batch = {.msg_hdr = {.msg_iov = &(struct iovec){in, sizeof in}, .msg_iovlen = 1}};
    put(packets[0], "peek");
    MUST(recvmmsg(packets[1], &batch, 1, MSG_PEEK, NULL) == 1 && recvmmsg(packets[1], &batch, 1, 0, NULL) == 1);
    /* An empty message is not the end, even once the peer has gone. */
    MUST(send(packets[0], "", 0, 0) == 0 && send(packets[0], "x", 1, 0) == 1 && close(packets[0]) == 0);
    MUST(read(packets[1], in, sizeof in) == 0 && read(packets[1], in, sizeof in) == 1);
    /* Only a read that has room for a byte can meet the end. */
    MUST(read(packets[1], in, 0) == 0 && readv(packets[1], &(struct iovec){in, 0}, 1) == 0);
    MUST(readv(packets[1], (struct iovec[]){{in, 0}, {in, 1}}, 2) == 0);

    MUST(pipe(tube) == 0 && interrupted_read(SA_RESTART) == 3 && interrupted_read(0) == -1);
    return 0;
}
