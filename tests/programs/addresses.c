/* Makes sockets and files of every sort in the directory argv[1], and waits for a line. Then it
 * writes to each what the kernel says of it, as "accepted|local|peer|path": itself, through a
 * copy, from a child, through a descriptor that was passed, and after an exec. */
#include "common.h"
#include <stddef.h>
#include <sys/eventfd.h>
#include <sys/un.h>

union address { struct sockaddr any; struct sockaddr_in v4; struct sockaddr_in6 v6; struct sockaddr_un local; };

static int show(char *to, const union address *address, socklen_t size) {
    char host[INET6_ADDRSTRLEN];
    int port = ntohs(address->v4.sin_port), len = size - offsetof(struct sockaddr_un, sun_path);
    const char *path = address->local.sun_path;
    if (size <= sizeof(sa_family_t)) return sprintf(to, "|");
    if (address->any.sa_family == AF_UNIX) return *path ? sprintf(to, "|%.*s", len, path) : sprintf(to, "|@%.*s", len - 1, path + 1);
    if (address->any.sa_family == AF_INET) return sprintf(to, "|%s:%d", inet_ntoa(address->v4.sin_addr), port);
    inet_ntop(AF_INET6, &address->v6.sin6_addr, host, sizeof host);
    return strchr(host, '.') ? sprintf(to, "|%s:%d", host + strlen("::ffff:"), port) : sprintf(to, "|[%s]:%d", host, port);
}

static void testify(int fd, char accepted) {
    char text[1024] = {accepted}, link[32], path[512] = "", *end = text + 1;
    union address address;
    socklen_t size = sizeof address;
    end += getsockname(fd, &address.any, &size) == 0 ? show(end, &address, size) : sprintf(end, "|");
    size = sizeof address;
    end += getpeername(fd, &address.any, &size) == 0 ? show(end, &address, size) : sprintf(end, "|");
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    MUST(readlink(link, path, sizeof path - 1) > 0);
    sprintf(end, "|%s", *path == '/' ? path : "");
    put(fd, text);
}

/* For each descriptor from FIRST on, 1 if it is a server's. */
enum { FIRST = 300 };
static char sides[64];

static void keep(int fd, char accepted) {
    MUST(dup2(fd, FIRST + strlen(sides)) >= 0 && close(fd) == 0);
    sides[strlen(sides)] = accepted;
}

static void connection(union address server, socklen_t size, const char *own_name, int backlog, const int protocols[2]) {
    int listener = socket(server.any.sa_family, SOCK_STREAM, protocols[0]), client = socket(server.any.sa_family, SOCK_STREAM, protocols[1]);
    MUST(bind(listener, &server.any, size) == 0 && listen(listener, backlog) == 0);
    size = sizeof server;
    MUST(getsockname(listener, &server.any, &size) == 0);
    if (own_name) {
        struct sockaddr_un own = {AF_UNIX, ""};
        strcpy(own.sun_path, own_name);
        MUST(bind(client, (void *)&own, *own_name ? sizeof own : sizeof(sa_family_t)) == 0);
    }
    MUST(connect(client, &server.any, size) == 0);
    keep(accept(listener, NULL, NULL), '1');
    keep(client, '0');
    MUST(close(listener) == 0);
}

static int passed(int fd) {
    int ends[2];
    union { struct cmsghdr header; char room[CMSG_SPACE(sizeof fd)]; } control = {.header = {CMSG_LEN(sizeof fd), SOL_SOCKET, SCM_RIGHTS}};
    struct msghdr message = {.msg_iov = &(struct iovec){&(char){'.'}, 1}, .msg_iovlen = 1, .msg_control = &control, .msg_controllen = sizeof control};
    memcpy(CMSG_DATA(&control.header), &fd, sizeof fd);
    MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0 && sendmsg(ends[0], &message, 0) == 1 && recvmsg(ends[1], &message, 0) == 1);
    memcpy(&fd, CMSG_DATA(&control.header), sizeof fd);
    MUST(close(ends[0]) == 0 && close(ends[1]) == 0);
    return fd;
}

int main(int count, char **arguments) {
    if (count == 3) {
        for (int i = 0; arguments[2][i]; i++) testify(FIRST + i, arguments[2][i]);
        return 0;
    }
    MUST(count == 2 && chdir(arguments[1]) == 0);
    union address v4 = {.v4 = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK + 1)}}};
    union address v6 = {.v6 = {.sin6_family = AF_INET6, .sin6_addr = IN6ADDR_LOOPBACK_INIT}}, mapped = v6;
    MUST(inet_pton(AF_INET6, "::ffff:127.0.0.1", &mapped.v6.sin6_addr) == 1);
    /* A listener's protocol and its client's. Like Go's listeners, they are multipath where the kernel has that. */
    const int multipath = close(socket(AF_INET6, SOCK_STREAM, IPPROTO_MPTCP)) == 0 ? IPPROTO_MPTCP : 0;
    const int protocols[][2] = {{0, 0}, {multipath, 0}, {0, multipath}, {multipath, multipath}};
    for (int sort = 0; sort < 4; sort++)
        for (int backlog = 0; backlog < 2; backlog++) {
            connection(v4, sizeof v4.v4, NULL, backlog, protocols[sort]);
            connection(v6, sizeof v6.v6, NULL, backlog, protocols[sort]);
            connection(mapped, sizeof v6.v6, NULL, backlog, protocols[sort]);
        }
    connection((union address){.local = {AF_UNIX, "first"}}, sizeof v4.local, NULL, 1, *protocols);
    connection((union address){.local = {AF_UNIX, "second"}}, sizeof v4.local, "client", 1, *protocols);
    /* The kernel makes up an abstract name for each of these two. */
    connection((union address){.local = {AF_UNIX, ""}}, sizeof(sa_family_t), "", 1, *protocols);
    int udp = socket(AF_INET, SOCK_DGRAM, 0), ends[2];
    struct sockaddr_in own = bind_loopback(udp);
    MUST(connect(udp, (void *)&own, sizeof own) == 0 && pipe(ends) == 0);
    keep(udp, '0');
    keep(ends[1], '0');
    keep(open("old", O_WRONLY | O_CREAT, 0600), '0');
    keep(open("/dev/null", O_WRONLY), '0');

    await_line();
    MUST(rename("old", "new name") == 0);
    for (int i = 0; sides[i]; i++) {
        testify(FIRST + i, sides[i]);
        testify(dup(FIRST + i), sides[i]);
        testify(passed(FIRST + i), sides[i]);
    }
    if (fork() == 0) {
        for (int i = 0; sides[i]; i++) testify(FIRST + i, sides[i]);
        MUST(execl("/proc/self/exe", "addresses", "again", sides, NULL) == 0);
    }
    reap_all();
    return 0;
}
