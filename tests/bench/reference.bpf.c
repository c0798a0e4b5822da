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

/* What a test run costs by itself. */
SEC("xdp")
int empty(struct xdp_md* ctx __attribute__((unused))) {
    return XDP_PASS;
}

SEC("xdp")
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
