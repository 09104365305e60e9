/* Submits the operations that the arguments name, to an io_uring or to kernel AIO. Its directory gets a file. */
// cc: -static -luring
#include "common.h"
#include <liburing.h>
#include <linux/aio_abi.h>
#include <sys/epoll.h>

#define IS(word) (strcmp(step, word) == 0)

static struct io_uring ring;
static int file, ends[2];
static char in[64];

static struct io_uring_sqe *next(void) { return io_uring_get_sqe(&ring); }

/* Submits what has been prepared, and waits for `count` results. Gives the last. */
static int complete(int count) {
    int result = 0;
    MUST(io_uring_submit(&ring) >= 0);
    for (struct io_uring_cqe *done; count > 0; count--) {
        MUST(io_uring_wait_cqe(&ring, &done) == 0);
        result = done->res;
        io_uring_cqe_seen(&ring, done);
    }
    return result;
}

/* Submits a request of kernel AIO for each of two descriptors. */
static void submit_aio(int opcode, int first, int second) {
    static char buffer[] = "secret";
    aio_context_t context = 0;
    struct iocb one = {.aio_lio_opcode = opcode, .aio_fildes = first, .aio_buf = (long)buffer, .aio_nbytes = 6};
    struct iocb other = one, *both[] = {&one, &other};
    other.aio_fildes = second;
    MUST(syscall(SYS_io_setup, 2, &context) == 0 && syscall(SYS_io_submit, context, 2, both) == 2);
}

static void converse(void) {
    int listener = socket(AF_INET, SOCK_STREAM, 0), client = socket(AF_INET, SOCK_STREAM, 0);
    struct sockaddr_in address = bind_loopback(listener);
    MUST(listen(listener, 1) == 0);
    io_uring_prep_connect(next(), client, (void *)&address, sizeof address);
    MUST(complete(1) == 0);
    io_uring_prep_accept(next(), listener, NULL, NULL, 0);
    int server = complete(1);
    /* This has to wait for its bytes. */
    io_uring_prep_recv(next(), server, in, sizeof in, 0);
    complete(0);
    struct iovec parts[] = {{"a se", 4}, {"cret", 4}};
    struct msghdr message = {.msg_iov = parts, .msg_iovlen = 2};
    MUST(sendmsg(client, &message, 0) == 8 && complete(1) == 8);
    struct io_uring_sqe *reply = next();
    io_uring_prep_sendmsg(reply, server, &message, 0);
    reply->flags |= IOSQE_IO_LINK;
    io_uring_prep_close(next(), server);
    MUST(complete(2) == 0);
    for (int size = 8; size >= 0; size -= 8) {
        io_uring_prep_read(next(), client, in, sizeof in, 0);
        MUST(complete(1) == size);
    }
}

/* Writes, syncs and renames a file. Unless they are `linked`, the sync may miss the write. */
static void replace(int linked) {
    io_uring_prep_openat(next(), AT_FDCWD, "new", O_WRONLY | O_CREAT, 0600);
    int fd = complete(1);
    struct iovec parts[] = {{"one ", 4}, {"two", 3}};
    struct io_uring_sqe *write = next();
    io_uring_prep_writev(write, fd, parts, 2, 0);
    write->flags |= linked ? IOSQE_IO_LINK : 0;
    io_uring_prep_fsync(next(), fd, 0);
    MUST(complete(2) >= 0);
    io_uring_prep_renameat(next(), AT_FDCWD, "new", AT_FDCWD, "file", 0);
    MUST(complete(1) == 0);
    io_uring_prep_close(next(), fd);
    MUST(complete(1) == 0);
}

/* Operations that are hard to follow. */
static int is_special(const char *step) {
    struct io_uring_sqe *own;
    if (IS("registered")) {
        /* The ring knows the socket by the number that the process has for the file. */
        int table[64];
        for (int place = 0; place < 64; place++) table[place] = ends[0];
        MUST(io_uring_register_files(&ring, table, 64) == 0);
        io_uring_prep_write(own = next(), file, "secret", 6, 0);
        own->flags |= IOSQE_FIXED_FILE;
        MUST(complete(1) == 6);
    } else if (IS("provided") || IS("multishot")) {
        io_uring_prep_provide_buffers(next(), in, 32, 2, 1, 0);
        (IS("provided") ? io_uring_prep_recv : io_uring_prep_recv_multishot)(own = next(), ends[1], NULL, 0, 0);
        own->flags |= IOSQE_BUFFER_SELECT;
        own->buf_group = 1;
        complete(1);
    } else if (IS("silent")) {
        io_uring_prep_write(own = next(), file, "secret", 6, 0);
        own->flags |= IOSQE_CQE_SKIP_SUCCESS;
        complete(0);
    } else if (IS("reused")) {
        struct iovec part = {in, 8};
        io_uring_prep_readv(next(), ends[1], &part, 1, 0);
        complete(0);
        part.iov_base = "innocent";
        put(ends[0], "a secret");
        MUST(complete(1) == 8);
    } else if (IS("readdressed") || IS("moved")) {
        /* The operation waits behind a read, while what it was given changes. */
        int datagrams = socket(AF_INET, SOCK_DGRAM, 0);
        struct sockaddr_in address = bind_loopback(datagrams);
        struct msghdr message = {.msg_name = &address, .msg_namelen = sizeof address};
        io_uring_prep_read(own = next(), ends[1], in, 1, 0);
        own->flags |= IOSQE_IO_LINK;
        IS("moved") ? io_uring_prep_unlinkat(next(), AT_FDCWD, "absent", 0) : io_uring_prep_sendmsg(next(), datagrams, &message, 0);
        complete(0);
        address.sin_port = 9;
        MUST(chdir("..") == 0);
        put(ends[0], "x");
        complete(2);
    } else if (IS("duplicates")) {
        io_uring_prep_close(own = next(), dup(ends[0]));
        own->flags |= IOSQE_IO_LINK;
        io_uring_prep_close(next(), ends[0]);
        MUST(complete(2) == 0);
    } else if (IS("behind")) {
        io_uring_prep_nop(own = next());
        own->flags |= IOSQE_IO_LINK | IOSQE_CQE_SKIP_SUCCESS;
        io_uring_prep_close(next(), file);
        MUST(complete(1) == 0);
    } else if (IS("overflow")) {
        for (int count = 0; count < 20; count++) io_uring_prep_send(next(), ends[0], "x", 1, 0), complete(0);
    } else if (IS("stalled")) {
        static char much[1 << 25];
        io_uring_prep_send(next(), ends[0], much, sizeof much, MSG_WAITALL);
        complete(0);
    } else {
        return 0;
    }
    return 1;
}

int main(int count, char **steps) {
    file = open("file", O_RDWR | O_CREAT, 0600);
    tcp_pair(ends);
    for (int index = 1; index < count; index++) {
        const char *step = steps[index];
        if (IS("ring") || IS("polled")) {
            MUST(io_uring_queue_init(8, &ring, IS("polled") ? IORING_SETUP_SQPOLL : 0) == 0);
        } else if (IS("fork")) {
            if (fork() > 0) return reap_all(), 0;
        } else if (IS("pause")) {
            await_line();
        } else if (IS("epoll")) {
            struct epoll_event event = {.events = EPOLLIN};
            io_uring_prep_epoll_ctl(next(), epoll_create1(0), ends[0], EPOLL_CTL_ADD, &event);
            MUST(complete(1) == 0);
        } else if (IS("send")) {
            io_uring_prep_send(next(), ends[0], "secret", 6, 0);
            MUST(complete(1) == 6);
        } else if (IS("receive")) {
            io_uring_prep_recv(next(), ends[1], in, sizeof in, 0);
            complete(0);
        } else if (IS("feed")) {
            put(ends[0], "secret");
            MUST(complete(1) == 6);
        } else if (IS("converse")) {
            converse();
        } else if (IS("replace") || IS("race")) {
            replace(IS("replace"));
        } else if (IS("unlink")) {
            for (int result = 0; result >= -ENOENT; result -= ENOENT) {
                io_uring_prep_unlinkat(next(), AT_FDCWD, "file", 0);
                MUST(complete(1) == result);
            }
        } else if (IS("aio_read") || IS("aio_write")) {
            submit_aio(IS("aio_read") ? IOCB_CMD_PREAD : IOCB_CMD_PWRITE, file, file);
        } else if (IS("aio_send")) {
            submit_aio(IOCB_CMD_PWRITE, file, ends[0]);
        } else {
            MUST(is_special(step));
        }
    }
    return 0;
}
