/* A 32-bit program, without a C library so that none need be installed. */
// cc: -m32 -static -nostdlib -ffreestanding -fno-pie -fno-stack-protector

enum { EXIT = 1, READ = 3, WRITE = 4, OPEN = 5, CLOSE = 6, SOCKETCALL = 102, WRITEV = 146, SENDFILE64 = 239, SENDMMSG = 345, MEMFD = 356 };
enum { SOCKETPAIR = 8, SEND = 9, RECV = 10, RECVMSG = 17 };

struct part { const char *base; long len; };
struct message { void *name; long name_len; struct part *parts; long count, control, control_len, flags, moved; };

static long call(long number, long a, const void *b, long c, long d) {
    __asm__ volatile("int $0x80" : "+a"(number) : "b"(a), "c"(b), "d"(c), "S"(d) : "memory");
    return number;
}

#define MUST(condition) do { if (!(condition)) call(EXIT, 99, 0, 0, 0); } while (0)
#define SOCKET(operation, ...) call(SOCKETCALL, operation, (long[]){__VA_ARGS__}, 0, 0)

void _start(void) {
    static char in[32];
    static int ends[2];
    static struct part out[] = {{"vec", 3}, {"tored", 5}}, slots[] = {{in, 2}, {in + 2, 30}};
    static struct message batch[] = {{.parts = out, .count = 1}, {.parts = out, .count = 2}}, receipt = {.parts = slots, .count = 2};
    MUST(SOCKET(SOCKETPAIR, 1, 2, 0, (long)ends) == 0);
    MUST(call(WRITE, ends[0], "plain", 5, 0) == 5 && call(READ, ends[1], in, 32, 0) == 5);
    MUST(call(WRITEV, ends[0], out, 2, 0) == 8 && SOCKET(RECVMSG, ends[1], (long)&receipt, 0) == 8);
    MUST(SOCKET(SEND, ends[0], (long)"to", 2, 0) == 2 && SOCKET(RECV, ends[1], (long)in, 32, 2) == 2);
    MUST(SOCKET(RECV, ends[1], (long)in, 32, 0) == 2 && call(SENDMMSG, ends[0], batch, 2, 0) == 2);
    long file = call(MEMFD, (long)"file", 0, 0, 0);
    MUST(call(WRITE, file, "file", 4, 0) == 4 && call(SENDFILE64, ends[0], (void *)file, (long)&(long long){0}, 4) == 4);
    MUST(call(OPEN, (long)"/no/such/file", 0, 0, 0) < 0 && SOCKET(SEND, file, (long)"x", 1, 0) < 0);
    call(EXIT, call(CLOSE, file, 0, 0, 0), 0, 0, 0);
}
