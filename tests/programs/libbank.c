/* A library with functions to probe. */
// cc: -shared -fPIC
#include <string.h>

int withdraw(const char *account, int amount) {
    return strcmp(account, "alice") == 0 ? 100 - amount : -1;
}

long statement(char *buffer, unsigned long size) {
    return size < 5 ? -1 : (memcpy(buffer, "a\0b\377c", 5), 5);
}
