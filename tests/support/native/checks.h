/* The checks of bpf/ that the simulated kernel runs, each on one frame. */
#pragma once

#include <linux/types.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The drop reason for the frame's Ethernet header, or 0. It learns and punts as the tc program does. */
int native_judge_mac(__u32 ifindex, const __u8* frame, __u32 length);
/* Whether the frame's source address is bound to its port, VLAN and MAC. */
int native_owns_source(__u32 ifindex, const __u8* frame, __u32 length);

enum native_origin { NATIVE_FROM_WIRE, NATIVE_HELD, NATIVE_SCREENED };
/* The whole verdict: whether the frame passes. */
int native_enters(__u32 ifindex, const __u8* frame, __u32 length, enum native_origin origin);
/* Whether a frame that has entered the bridge by `entry` may leave by the member `ifindex`. */
int native_leaves(__u32 ifindex, __u32 entry, const __u8* frame, __u32 length);

#ifdef __cplusplus
}
#endif
