/* Sends argv[1] bytes that end in "secret": at once, and then in 1,024 pieces. */
#include "common.h"

int main(int count, char **arguments) {
    MUST(count == 2);
    ssize_t size = atol(arguments[1]);
    char *bytes = memset(malloc(size), '.', size);
    memcpy(bytes + size - 6, "secret", 6);
    int file = memfd_create("file", 0);
    struct iovec parts[1024];
    for (int i = 0; i < 1024; i++) parts[i] = (struct iovec){bytes + i * (size / 1024), size / 1024};
    MUST(write(file, bytes, size) == size && writev(file, parts, 1024) == size);
    return 0;
}
