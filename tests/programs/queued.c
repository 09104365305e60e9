// Leaves a connection in each kind of listener, bytes in a server's socket and a client in CLOSE_WAIT. After a
// line of input it takes the first two, and resets the rest.
#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

static struct sockaddr_storage address;
static socklen_t len;

static int listener(int family) {
    int fd = socket(family, SOCK_STREAM, 0);
    struct sockaddr_in loopback = {.sin_family = family, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    // A Unix socket without a name is given one.
    bind(fd, (struct sockaddr *)&loopback, family == AF_UNIX ? sizeof(sa_family_t) : sizeof loopback);
    listen(fd, 8);
    len = sizeof address;
    getsockname(fd, (struct sockaddr *)&address, &len);
    return fd;
}

static int client(void) {
    int fd = socket(address.ss_family, SOCK_STREAM, 0);
    connect(fd, (struct sockaddr *)&address, len);
    return fd;
}

int main(void) {
    char bytes[8];
    int tcp = listener(AF_INET), asking = client(), asked = accept(tcp, 0, 0);
    int ignored = client(), ignoring = accept(tcp, 0, 0);
    write(asking, "abc", 3);
    write(ignored, "abcde", 5);
    client();
    close(accept(tcp, 0, 0));
    client();
    client();
    listener(AF_UNIX);
    client();
    read(0, bytes, 1);
    accept(tcp, 0, 0);
    read(asked, bytes, sizeof bytes);
    close(asked);
    close(ignoring);
    close(tcp);
}
