/* Writes as root, and then as another user. */
#include "common.h"

int main(void) {
    put(1, "before");
    MUST(setuid(65534) == 0);
    put(1, "after");
    return 0;
}
