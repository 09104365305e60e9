/* Connects in each way that there is. Last it prints the listener's address, and a closed port's. */
#include "common.h"
#include <poll.h>

int main(void) {
    char in[8];
    int listener = socket(AF_INET, SOCK_STREAM, 0), closed = socket(AF_INET, SOCK_STREAM, 0);
    struct sockaddr_in open = bind_loopback(listener), refusing = bind_loopback(closed);
    MUST(listen(listener, 8) == 0);

    int plain = socket(AF_INET, SOCK_STREAM, 0), served;
    MUST(connect(plain, (void *)&open, sizeof open) == 0 && (served = accept(listener, NULL, NULL)) >= 0);
    MUST(shutdown(plain, SHUT_WR) == 0 && read(served, in, sizeof in) == 0);

    int eager = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
    MUST(connect(eager, (void *)&open, sizeof open) == -1 && errno == EINPROGRESS);
    MUST(poll(&(struct pollfd){eager, POLLOUT, 0}, 1, -1) == 1 && connect(eager, (void *)&open, sizeof open) == 0);

    MUST(sendto(socket(AF_INET, SOCK_STREAM, 0), "fast", 4, MSG_FASTOPEN, (void *)&open, sizeof open) == 4);
    MUST(connect(socket(AF_INET, SOCK_STREAM, 0), (void *)&refusing, sizeof refusing) == -1);

    int error, doomed = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
    MUST(connect(doomed, (void *)&refusing, sizeof refusing) == -1 && poll(&(struct pollfd){doomed, POLLOUT, 0}, 1, -1) == 1);
    MUST(getsockopt(doomed, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error}) == 0 && error == ECONNREFUSED);

    int udp = socket(AF_INET, SOCK_DGRAM, 0);
    MUST(connect(udp, (void *)&refusing, sizeof refusing) == 0 && connect(udp, &(struct sockaddr){.sa_family = AF_UNSPEC}, sizeof open) == 0);
    printf("127.0.0.1:%d 127.0.0.1:%d", ntohs(open.sin_port), ntohs(refusing.sin_port));
    return 0;
}
