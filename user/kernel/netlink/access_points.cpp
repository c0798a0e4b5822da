#include "kernel/netlink/access_points.hpp"

#include <linux/genetlink.h>
#include <linux/nl80211.h>

#include "kernel/netlink/netlink.hpp"

namespace savi {
namespace {

enum class GenericFamily : std::uint16_t { none = 0, control = GENL_ID_CTRL };

void ask(GenericFamily family, std::uint8_t command, std::uint16_t flags,
         const netlink::AddAttributes& attributes,
         const std::function<void(const netlink::Attributes&)>& on_reply) {
    std::ignore = netlink::Socket::ask(
        std::to_underlying(family), flags, genlmsghdr{.cmd = command, .version = 1}, attributes,
        [&](const nlmsghdr& message) { on_reply(netlink::Attributes::after<genlmsghdr>(message)); },
        NETLINK_GENERIC);
}

/// From the list of families, since to ask for it by name would load its module.
GenericFamily find_nl80211() {
    auto found = GenericFamily::none;
    ask(GenericFamily::control, CTRL_CMD_GETFAMILY, NLM_F_DUMP, {}, [&](const netlink::Attributes& reply) {
        if (reply.text(CTRL_ATTR_FAMILY_NAME) == NL80211_GENL_NAME)
            found = reply.value<GenericFamily>(CTRL_ATTR_FAMILY_ID);
    });
    return found;
}

}  // namespace

std::map<IfIndex, AccessPoint> read_access_points() {
    std::map<IfIndex, AccessPoint> found;
    const auto nl80211 = find_nl80211();
    if (nl80211 == GenericFamily::none) return found;
    ask(nl80211, NL80211_CMD_GET_INTERFACE, NLM_F_DUMP, {}, [&](const netlink::Attributes& reply) {
        if (const auto type = reply.value<std::uint32_t>(NL80211_ATTR_IFTYPE);
            type == NL80211_IFTYPE_AP || type == NL80211_IFTYPE_AP_VLAN)
            found[reply.value<IfIndex>(NL80211_ATTR_IFINDEX)].is_main = type == NL80211_IFTYPE_AP;
    });
    for (auto& entry : found)
        ask(
            nl80211, NL80211_CMD_GET_STATION, NLM_F_DUMP,
            [&](nlmsghdr& request) {
                mnl_attr_put_u32(&request, NL80211_ATTR_IFINDEX, std::to_underlying(entry.first));
            },
            [&](const netlink::Attributes& /*station*/) { ++entry.second.stations; });
    return found;
}

}  // namespace savi
