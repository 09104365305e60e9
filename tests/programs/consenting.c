/* Lets its user's other processes ptrace it, even where Yama would not. After a line it says "bad". */
#include "common.h"
#include <sys/prctl.h>

int main(void) {
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
    await_line();
    put(1, "bad\n");
    return 0;
}
