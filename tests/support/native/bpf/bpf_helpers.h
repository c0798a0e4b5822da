/* Takes the place of libbpf's header when the programs are compiled for this machine's CPU.
 * simulated_kernel.cpp implements the helpers. */
#pragma once

#include <linux/types.h>
#include <stddef.h>

/* NOLINTBEGIN(bugprone-reserved-identifier, bugprone-macro-parentheses): libbpf's names */
#define __uint(name, value) int(*name)[value]
#define __type(name, type) typeof(type)* name
#define __weak __attribute__((weak))
#undef __always_inline
#define __always_inline inline __attribute__((always_inline))
/* NOLINTEND(bugprone-reserved-identifier, bugprone-macro-parentheses) */
#define SEC(name)
#define barrier_var(variable) ((void)(variable))

#define BPF_HELPER(result, name, ...) result bpf_##name(__VA_ARGS__) __asm__("simulated_" #name)
BPF_HELPER(void*, map_lookup_elem, void* map, const void* key);
BPF_HELPER(long, map_update_elem, void* map, const void* key, const void* value, __u64 flags);
BPF_HELPER(long, map_delete_elem, void* map, const void* key);
BPF_HELPER(__u64, ktime_get_boot_ns, void);
BPF_HELPER(__u64, ktime_get_coarse_ns, void);
BPF_HELPER(long, ringbuf_output, void* ring, void* data, __u64 size, __u64 flags);
BPF_HELPER(__u64, ringbuf_query, void* ring, __u64 flags);
