/* Does what the probes cannot follow, in the way that argv[1] names. */
#include "common.h"
#include <linux/aio_abi.h>
#include <linux/tcp.h>

int main(int count, char **arguments) {
    MUST(count >= 2);
    int null = open("/dev/null", O_WRONLY), ends[2];
    if (strcmp(arguments[1], "aio") == 0) {
        aio_context_t context = 0;
        struct iocb request = {.aio_lio_opcode = IOCB_CMD_PWRITE, .aio_fildes = null, .aio_buf = (long)"secret", .aio_nbytes = 6};
        MUST(syscall(SYS_io_setup, 1, &context) == 0 && syscall(SYS_io_submit, context, 1, &(struct iocb *){&request}) == 1);
    } else if (strcmp(arguments[1], "zerocopy") == 0) {
        char in[8];
        struct tcp_zerocopy_receive receive = {.copybuf_address = (long)in, .copybuf_len = sizeof in};
        tcp_pair(ends);
        MUST(getsockopt(ends[0], IPPROTO_TCP, TCP_ZEROCOPY_RECEIVE, &receive, &(socklen_t){sizeof receive}) == 0);
    } else {
        /* /dev/null takes bytes without touching them, so this page is never brought in. */
        void *page = mmap(NULL, 4096, PROT_READ, MAP_PRIVATE, open("/proc/self/exe", O_RDONLY), 0);
        MUST(write(null, page, 4096) == 4096);
    }
    return 0;
}
