#include "kernel/netlink/driver.hpp"

#include <net/if.h>
#include <sys/ioctl.h>

#include <linux/ethtool.h>
#include <linux/sockios.h>

#include <cstring>

#include "net/interface_name.hpp"
#include "util/file_descriptor.hpp"

namespace savi {
namespace {

bool ask_driver(const Interface& interface, void* question) {
    ifreq request{};
    name_for_kernel(interface.name).copy(std::begin(request.ifr_name), IFNAMSIZ - 1);
    request.ifr_data = static_cast<char*>(question);
    const FileDescriptor control(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
    return ioctl(control.get(), SIOCETHTOOL, &request) == 0;
}

}  // namespace

/// Reads the feature list, since ETHTOOL_GFLAGS covers 802.1Q offload but not 802.1ad.
bool may_hide_tags(const Interface& interface) {
    if (interface.kind == "veth") return true;  // the peer's transmit offload decides
    using Name = std::array<char, ETH_GSTRING_LEN>;
    constexpr std::size_t per_block = 32;
    constexpr std::size_t most_features = 256;  // four times what the kernel has
    // The kernel's structures end in flexible arrays.
    struct Names {
        std::uint32_t command = ETHTOOL_GSTRINGS;
        std::uint32_t set = ETH_SS_FEATURES;
        std::uint32_t count = 0;
        std::array<Name, most_features> all{};
    } names;
    struct FeatureStates {
        std::uint32_t command = ETHTOOL_GFEATURES;
        std::uint32_t count = most_features / per_block;
        std::array<ethtool_get_features_block, most_features / per_block> blocks{};
    } features;
    if (!ask_driver(interface, &features) || features.count > features.blocks.size() ||
        !ask_driver(interface, &names))
        return true;
    for (std::size_t bit = 0; bit < names.count; ++bit) {
        const std::string_view name(names.all.at(bit).data(),
                                    strnlen(names.all.at(bit).data(), ETH_GSTRING_LEN));
        if ((name == "rx-vlan-hw-parse" || name == "rx-vlan-stag-hw-parse") &&
            (features.blocks.at(bit / per_block).active >> (bit % per_block) & 1U) != 0)
            return true;
    }
    return false;
}

bool hands_xdp_down(const Interface& interface) {
    if (interface.kind == "bond") return true;
    ethtool_drvinfo info{};
    info.cmd = ETHTOOL_GDRVINFO;
    return ask_driver(interface, &info) && std::string_view(std::begin(info.driver)) == "hv_netvsc";
}

}  // namespace savi
