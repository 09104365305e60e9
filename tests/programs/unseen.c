/* Does what the probes cannot follow, in the way that argv[1] names. */
#include "common.h"
#include <linux/aio_abi.h>

int main(int count, char **arguments) {
    MUST(count == 2);
    int null = open("/dev/null", O_WRONLY);
    if (strcmp(arguments[1], "aio") == 0) {
        aio_context_t context = 0;
        struct iocb request = {.aio_lio_opcode = IOCB_CMD_PWRITE, .aio_fildes = null, .aio_buf = (long)"secret", .aio_nbytes = 6};
        MUST(syscall(SYS_io_setup, 1, &context) == 0 && syscall(SYS_io_submit, context, 1, &(struct iocb *){&request}) == 1);
    } else if (strcmp(arguments[1], "i386") == 0) {
        long result = 4; /* write, in the i386 table */
        __asm__ volatile("int $0x80" : "+a"(result) : "b"(null), "c"("secret"), "d"(6) : "memory", "r8", "r9", "r10", "r11");
        MUST(result == 6);
    } else {
        /* /dev/null takes bytes without touching them, so this page is never brought in. */
        void *page = mmap(NULL, 4096, PROT_READ, MAP_PRIVATE, open("/proc/self/exe", O_RDONLY), 0);
        MUST(write(null, page, 4096) == 4096);
    }
    return 0;
}
