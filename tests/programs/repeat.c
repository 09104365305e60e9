/* For each line "COUNT SIZE WORD", writes SIZE bytes that start with WORD to /dev/null, COUNT times. */
#include "common.h"

int main(void) {
    static char bytes[1 << 16];
    int null = open("/dev/null", O_WRONLY), count, size;
    put(1, "ready\n");
    for (char word[64]; scanf("%d %d %63s", &count, &size, word) == 3; put(1, "done\n")) {
        MUST(size <= (int)sizeof bytes);
        memset(bytes, '.', sizeof bytes);
        memcpy(bytes, word, strlen(word));
        while (count-- > 0) MUST(write(null, bytes, size) == size);
    }
    return 0;
}
