/* The least that any source filter does: an IPv4 parse, one hash lookup that hits, and one per-CPU counter.
 */
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/ip.h>
#include <linux/pkt_cls.h>
#include <stdbool.h>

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
    __uint(type, BPF_MAP_TYPE_HASH);
    __type(key, __u32);
    __type(value, __u32);
    __uint(max_entries, 8192);
} ports SEC(".maps");

struct {
    __uint(type, BPF_MAP_TYPE_PERCPU_HASH);
    __type(key, __u32);
    __type(value, __u64);
    __uint(max_entries, 8192);
} dropped SEC(".maps");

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

static __always_inline const struct iphdr* ipv4_header(const struct ethhdr* ethernet, const void* end) {
    const struct iphdr* ip = (const void*)(ethernet + 1);
    return (const void*)(ip + 1) <= end && ethernet->h_proto == bpf_htons(ETH_P_IP) ? ip : NULL;
}

static __always_inline bool is_listed(const struct iphdr* ip) {
    if (!ip) return false;
    const __be32 source = ip->saddr;
    if (!bpf_map_lookup_elem(&sources, &source)) return false;
    const __u32 only = 0;
    __u64* count = bpf_map_lookup_elem(&passed, &only);
    if (count) ++*count;
    return true;
}

/* What no drop can do without: to miss the source, to learn that the port validates, and to count by port. */
static __always_inline bool is_dropped(const struct iphdr* ip, __u32 ifindex) {
    if (is_listed(ip) || !bpf_map_lookup_elem(&ports, &ifindex)) return false;
    __u64* count = bpf_map_lookup_elem(&dropped, &ifindex);
    const __u64 one = 1;
    if (count)
        ++*count;
    else
        bpf_map_update_elem(&dropped, &ifindex, &one, BPF_ANY);
    return true;
}

/* What a test run costs by itself. */
SEC("xdp.frags")
int empty(struct xdp_md* ctx __attribute__((unused))) {
    return XDP_PASS;
}

SEC("tc")
int tc_empty(struct __sk_buff* ctx __attribute__((unused))) {
    return TC_ACT_UNSPEC;
}

SEC("xdp.frags")
int reference(struct xdp_md* ctx) {
    return is_listed(ipv4_header((void*)(long)ctx->data, (void*)(long)ctx->data_end)) ? XDP_PASS : XDP_DROP;
}

SEC("tc")
int tc_reference(struct __sk_buff* ctx) {
    return is_listed(ipv4_header((void*)(long)ctx->data, (void*)(long)ctx->data_end)) ? TC_ACT_UNSPEC
                                                                                      : TC_ACT_SHOT;
}

SEC("xdp.frags")
int least_drop(struct xdp_md* ctx) {
    return is_dropped(ipv4_header((void*)(long)ctx->data, (void*)(long)ctx->data_end), ctx->ingress_ifindex)
               ? XDP_DROP
               : XDP_PASS;
}

SEC("tc")
int tc_least_drop(struct __sk_buff* ctx) {
    return is_dropped(ipv4_header((void*)(long)ctx->data, (void*)(long)ctx->data_end), ctx->ifindex)
               ? TC_ACT_SHOT
               : TC_ACT_UNSPEC;
}
