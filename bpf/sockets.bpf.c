/* Lists the UDP-Lite sockets of all processes, with what /proc does not show. It is an object of its own,
 * since it needs the kernel's BTF and the filters do not. */
#include <linux/bpf.h>
#include <linux/in.h>

#include <bpf/bpf_core_read.h>
#include <bpf/bpf_helpers.h>

#include "savi_types.h"

char sockets_license[] SEC("license") = "GPL";

enum {
    FILE_TYPE_MASK = 0170000,
    FILE_TYPE_SOCKET = 0140000,
    FAMILY_INET = 2,
    FAMILY_INET6 = 10,
    MAX_PID_LEVEL = 32
};

/* Only the fields that are read. libbpf finds their places in the running kernel. */
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct upid {
    int nr;
    struct pid_namespace* ns;
};
struct pid {
    unsigned int level;
    struct upid numbers[1];
};
struct task_struct {
    struct task_struct* group_leader;
    struct pid* thread_pid;
};
struct inode {
    unsigned short i_mode;
    unsigned long i_ino;
};
struct file {
    struct inode* f_inode;
    void* private_data;
};
struct sock_common {
    unsigned short skc_family;
    unsigned char skc_ipv6only : 1;
};
struct sock {
    struct sock_common __sk_common; /* NOLINT(bugprone-reserved-identifier): the kernel's name */
    __u16 sk_protocol;
};
struct socket {
    struct sock* sk;
};
struct udp_sock {
    unsigned long udp_flags;
    __u8 pcflag;
    __u16 pcrlen;
};
struct bpf_iter_meta {
    struct seq_file* seq;
};
struct bpf_iter__task_file {
    struct bpf_iter_meta* meta;
    struct task_struct* task;
    struct file* file;
};
#pragma clang attribute pop

/* The process's ID in the namespace of the reader, which is savid. */
static __always_inline __u32 process_of(struct task_struct* task) {
    struct task_struct* reader = (struct task_struct*)bpf_get_current_task();
    const unsigned int level = BPF_CORE_READ(reader, thread_pid, level);
    struct pid* pid = BPF_CORE_READ(task, group_leader, thread_pid);
    if (level > MAX_PID_LEVEL || level > BPF_CORE_READ(pid, level)) return 0;
    struct upid* entry = (void*)pid->numbers + (__u64)level * bpf_core_type_size(struct upid);
    return BPF_CORE_READ(entry, nr);
}

SEC("iter/task_file")
int savi_sockets(struct bpf_iter__task_file* ctx) {
    struct file* file = ctx->file;
    struct task_struct* task = ctx->task;
    if (!file || !task || (BPF_CORE_READ(file, f_inode, i_mode) & FILE_TYPE_MASK) != FILE_TYPE_SOCKET)
        return 0;
    struct socket* socket = BPF_CORE_READ(file, private_data);
    struct sock* sock = BPF_CORE_READ(socket, sk);
    const unsigned short family = BPF_CORE_READ(sock, __sk_common.skc_family);
    if ((family != FAMILY_INET && family != FAMILY_INET6) ||
        BPF_CORE_READ(sock, sk_protocol) != IPPROTO_UDPLITE)
        return 0;

    struct udp_sock* udp = (struct udp_sock*)sock;
    if (!bpf_core_field_exists(udp->pcrlen)) return 0; /* a kernel that no longer has UDP-Lite */
    struct savi_udplite_socket found = {
        .inode = BPF_CORE_READ(file, f_inode, i_ino),
        .process = process_of(task),
        .min_coverage = BPF_CORE_READ(udp, pcrlen),
        .ipv6_only = BPF_CORE_READ_BITFIELD_PROBED(&sock->__sk_common, skc_ipv6only),
        .has_udp_flags = !bpf_core_field_exists(udp->pcflag),
    };
    found.flags =
        bpf_core_field_exists(udp->pcflag) ? BPF_CORE_READ(udp, pcflag) : BPF_CORE_READ(udp, udp_flags);
    bpf_seq_write(ctx->meta->seq, &found, sizeof(found));
    return 0;
}
