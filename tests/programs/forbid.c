/* Runs a command under a seccomp filter. argv[1] is "bpf", to fail that call as a container does,
 * or "write" or "uretprobe", to answer that one with SIGSYS. */
#include "common.h"
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>

int main(int count, char **arguments) {
    MUST(count > 2);
    enum { URETPROBE = 335 };
    int traps = strcmp(arguments[1], "bpf") != 0, trapped = strcmp(arguments[1], "write") == 0 ? SYS_write : URETPROBE;
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, traps ? trapped : SYS_bpf, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, traps ? SECCOMP_RET_TRAP : SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    MUST(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, filter}) == 0);
    MUST(execv(arguments[2], arguments + 2) == 0);
}
