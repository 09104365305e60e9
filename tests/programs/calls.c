/* Moves bytes with each system call, and makes the calls that move none. */
#include "common.h"
#include <sys/sendfile.h>

int main(void) {
    char in[64];
    struct iovec out_parts[] = {{"vec", 3}, {"", 0}, {"tored", 5}}, in_parts[] = {{in, 2}, {in + 2, 62}};
    struct msghdr out_message = {.msg_iov = out_parts, .msg_iovlen = 3}, in_message = {.msg_iov = in_parts, .msg_iovlen = 2};
    int stream[2], datagram[2], tube[2], file = memfd_create("file", 0);
    MUST(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, stream) == 0);
    MUST(socketpair(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0, datagram) == 0 && pipe(tube) == 0);

    MUST(write(stream[0], "plain", 5) == 5 && read(stream[1], in, 64) == 5);
    MUST(writev(stream[0], out_parts, 3) == 8 && readv(stream[1], in_parts, 2) == 8);
    MUST(sendto(stream[0], "to", 2, 0, NULL, 0) == 2);
    MUST(recv(stream[1], in, 64, MSG_PEEK) == 2 && recvmsg(stream[1], &in_message, MSG_PEEK) == 2);
    MUST(recvfrom(stream[1], in, 64, 0, NULL, NULL) == 2);
    MUST(sendmsg(stream[0], &out_message, 0) == 8 && recvmsg(stream[1], &in_message, 0) == 8);

    /* A failure, an empty write and the end of a stream are no events. An empty datagram is. */
    MUST(read(stream[1], in, 64) == -1 && write(stream[0], "", 0) == 0);
    MUST(shutdown(stream[0], SHUT_WR) == 0 && read(stream[1], in, 64) == 0);
    MUST(send(datagram[0], "", 0, 0) == 0 && recv(datagram[1], in, 64, 0) == 0);
    MUST(send(datagram[0], "too long", 8, 0) == 8 && recv(datagram[1], in, 3, MSG_TRUNC) == 8);

    struct mmsghdr batch[3] = {{.msg_hdr = {.msg_iov = out_parts, .msg_iovlen = 1}}, {.msg_hdr = out_message}};
    MUST(sendmmsg(datagram[0], batch, 2, 0) == 2);
    for (int i = 0; i < 3; i++) {
        static char slots[3][16];
        static struct iovec parts[3];
        parts[i] = (struct iovec){slots[i], 16};
        batch[i].msg_hdr = (struct msghdr){.msg_iov = &parts[i], .msg_iovlen = 1};
    }
    MUST(recvmmsg(datagram[1], batch, 3, 0, NULL) == 2);

    MUST(pwrite(file, "at", 2, 0) == 2 && pwritev(file, out_parts, 3, 2) == 8 && pread(file, in, 4, 0) == 4);
    MUST(sendfile(tube[1], file, &(off_t){0}, 10) == 10 && read(tube[0], in, 64) == 10);
    return 0;
}
