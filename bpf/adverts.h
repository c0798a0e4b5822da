/* Router advertisements from a guest that has the setting router_advertisements. */
#pragma once

#include "nd.h"
#include "snoop.h"
#include "validate.h"

enum { ROUTER_ADVERTISEMENT_SIZE = 16 };

/* Its source is bound. A router's pass at once, and all others wait for savid to read them. Neighbours can
 * solicit unicast ones at any rate, so those have another token bucket. */
static __always_inline enum savi_reason judge_advertisement(hook_context* ctx, const struct savi_port* port,
                                                            struct packet* packet) {
    if (packet->arrival == ARRIVAL_SCREENED) return SAVI_PASS;
    const bool may_punt = within_rate(port, packet->multicast ? SAVI_BUCKET_ROUTER : SAVI_BUCKET_RESOLUTION);
    if (port->router_advertisements == SAVI_ALL_ADVERTS &&
        !PER_HOOK(parse_nd_options)(ctx, packet, packet->transport_offset + ROUTER_ADVERTISEMENT_SIZE) &&
        !validate_named_pair(port, packet)) {
        if (may_punt) PER_HOOK(punt)(ctx, packet, SAVI_PUNT_ND, SAVI_PASS, 0);
        return SAVI_PASS;
    }
    packet->needs_screening = may_punt;
    return may_punt ? SAVI_ROGUE_ROUTER : over_rate();
}
