/* The least that any source filter does: an IPv4 parse, one hash lookup that hits, and one per-CPU counter.
 */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/ip.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __type(key, __be32);
    __type(value, __u32);
    __uint(max_entries, 65536);
} sources SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
    __type(key, __u32);
    __type(value, __u64);
    __uint(max_entries, 1);
} passed SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_PROG_ARRAY);
    __type(key, __u32);
    __type(value, __u32);
    __uint(max_entries, 1);
} subject SEC(".maps");

/* The frame ends with this. */
struct spreading {
    __u32 random;
    __u32 count;
    __u8 offset; /* of the word in the source that takes a number below the count */
    __u8 shift;
    __u16 unused;
};

enum { SPREADING_OFFSET = 64 };

/* A test run repeats one frame, and keeps what a program writes to it. So this can give each repetition
 * another source before it hands over. */
SEC("xdp.frags")
int spread(struct xdp_md* ctx) {
    void* frame = (void*)(long)ctx->data;
    struct spreading* state = frame + SPREADING_OFFSET;
    if ((void*)(state + 1) > (void*)(long)ctx->data_end) return XDP_ABORTED;
    state->random = state->random * 1664525 + 1013904223;
    const __u32 number = (__u64)state->random * state->count >> 32;
    __be32* word = frame + (state->offset & 63);
    if ((void*)(word + 1) > (void*)(long)ctx->data_end) return XDP_ABORTED;
    *word = bpf_htonl(0x0a000000 + (number << state->shift));
    bpf_tail_call(ctx, &subject, 0);
    return XDP_ABORTED;
}

/* What a test run costs by itself. */
SEC("xdp.frags")
int empty(struct xdp_md* ctx __attribute__((unused))) {
    return XDP_PASS;
}

SEC("xdp.frags")
int reference(struct xdp_md* ctx) {
    const struct ethhdr* ethernet = (const void*)(long)ctx->data;
    const struct iphdr* ip = (const void*)(ethernet + 1);
    if ((const void*)(ip + 1) > (const void*)(long)ctx->data_end || ethernet->h_proto != bpf_htons(ETH_P_IP))
        return XDP_DROP;
    const __be32 source = ip->saddr;
    if (!bpf_map_lookup_elem(&sources, &source)) return XDP_DROP;
    const __u32 only = 0;
    __u64* count = bpf_map_lookup_elem(&passed, &only);
    if (count) ++*count;
    return XDP_PASS;
}
