/* Moves bytes with the calls that do not bring them into the process, and through a message queue. */
#include "common.h"
#include <mqueue.h>
#include <sys/sendfile.h>

int main(void) {
    char in[8192], name[32];
    int file = memfd_create("file", 0), copy = memfd_create("copy", 0), first[2], second[2], tcp[2];
    tcp_pair(tcp);
    MUST(pipe(first) == 0 && pipe(second) == 0);
    put(file, "0123456789");
    MUST(sendfile(tcp[1], file, &(off_t){0}, 9) == 9);
    MUST(copy_file_range(file, &(off_t){2}, copy, NULL, 64, 0) == 8);
    MUST(vmsplice(first[1], &(struct iovec){"mapped", 6}, 1, 0) == 6 && tee(first[0], second[1], 5, 0) == 5);
    MUST(splice(first[0], NULL, tcp[0], NULL, 64, 0) == 6);
    MUST(vmsplice(second[0], &(struct iovec){in, 64}, 1, 0) == 5);
    MUST(sendfile(tcp[1], file, &(off_t){10}, 9) == 0);

    snprintf(name, sizeof name, "/onlooker-%d", getpid());
    mqd_t queue = mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, NULL);
    MUST(mq_unlink(name) == 0 && mq_send(queue, "queued", 6, 0) == 0 && mq_receive(queue, in, sizeof in, NULL) == 6);
    return 0;
}
