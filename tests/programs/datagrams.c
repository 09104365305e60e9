/* Sends three datagrams in one call, to two sockets, and receives them in several ways. Each payload
 * is the port that it goes to. */
#include "common.h"

int main(void) {
    int sender = socket(AF_INET, SOCK_DGRAM, 0), receivers[] = {socket(AF_INET, SOCK_DGRAM, 0), socket(AF_INET, SOCK_DGRAM, 0)};
    struct sockaddr_in to[] = {bind_loopback(receivers[0]), bind_loopback(receivers[1])}, from[8];
    char text[8][16];
    struct iovec parts[8];
    struct mmsghdr batch[8];
    bind_loopback(sender);
    for (int i = 0; i < 3; i++) {
        parts[i] = (struct iovec){text[i], sprintf(text[i], "%d%.*s", ntohs(to[0].sin_port), i, "  ")};
        batch[i].msg_hdr = (struct msghdr){.msg_name = &to[0], .msg_namelen = sizeof *to, .msg_iov = &parts[i], .msg_iovlen = 1};
    }
    MUST(sendmmsg(sender, batch, 3, 0) == 3);
    for (int i = 0; i < 8; i++) {
        parts[i] = (struct iovec){text[i], sizeof *text};
        batch[i].msg_hdr = (struct msghdr){.msg_name = &from[i], .msg_namelen = sizeof *from, .msg_iov = &parts[i], .msg_iovlen = 1};
    }
    for (int got = 0, more; got < 3; got += more) MUST((more = recvmmsg(receivers[0], batch + got, 8 - got, MSG_WAITFORONE, NULL)) > 0);

    int len = sprintf(*text, "%d", ntohs(to[1].sin_port));
    for (int i = 0; i < 2; i++) MUST(sendto(sender, *text, len, 0, (void *)&to[1], sizeof *to) == len);
    MUST(recvfrom(receivers[1], *text, sizeof *text, 0, (void *)from, &(socklen_t){sizeof *from}) == len);
    MUST(read(receivers[1], *text, sizeof *text) == len);
    return 0;
}
