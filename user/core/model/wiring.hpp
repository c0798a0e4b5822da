// How frames pass a kind of port. It is all that the attacher and the programs know of the kinds.
#pragma once

#include <string_view>

namespace savi {

/// The defaults are those of a member of a Linux bridge.
struct Wiring {
    /// As `port show` has it.
    std::string_view kind = "linux_bridge";
    /// nftables' bridge family sees its frames, and its bridge can hand frames to it.
    bool is_on_linux_bridge = true;
    /// The guest's frames pass the egress hook, and those for the guest the ingress hook.
    bool is_reversed = false;
    /// The device has its guest's MAC, and its frames pass the hooks of its parent too.
    bool is_macvtap = false;
    /// Its owner deletes or needs the qdisc.
    bool needs_tcx = false;
    /// Its bridge takes both 802.1Q and 802.1ad tags for VLANs.
    bool has_both_tag_types = false;
    /// It leads to this host or to the network, and never to a guest.
    bool is_trusted_by_default = false;

    bool operator==(const Wiring&) const = default;
};

}  // namespace savi
