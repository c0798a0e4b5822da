#include "core/model/guest_binding.hpp"

#include <utility>

#include "core/model/binding.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

/// RFC 5798 section 7.3. CARP uses that of IPv4 for both versions.
MacAddress virtual_mac(Family family, VrrpId id) {
    return {
        {0, 0, 0x5e, 0, static_cast<std::uint8_t>(family == Family::ipv4 ? 1 : 2), std::to_underlying(id)}};
}

Result<> read_field(GuestBinding& binding, std::string_view key, std::string_view value) {
    if (key == "vlan") {
        const auto vlan = Vlan::parse(value);
        binding.vlan = vlan.value_or(Vlan{});
        return without_value(vlan);
    }
    if (key == "vrrp") {
        const auto id = parse_whole_number(value, 1, UINT8_MAX);
        binding.vrrp = static_cast<VrrpId>(id.value_or(0));
        return without_value(id);
    }
    if (key == "mac" && value == "any") {
        binding.any_mac = true;
    } else if (key == "mac" || key == "nic") {
        const auto mac = MacAddress::parse(value);
        if (!mac) return Failure(mac.error());
        (key == "nic" ? binding.nic : binding.macs.emplace_back()) = *mac;
    }
    return {};
}

}  // namespace

std::vector<Prefix> GuestBinding::prefixes() const {
    if (vrrp == VrrpId::none || prefix.family() == Family::ipv4) return {prefix};
    const std::array<std::uint8_t, 16> link_local{
        0xfe, 0x80, 0, 0, 0, 0, 0, 0, 2, 0, 0x5e, 0xff, 0xfe, 0, 2, std::to_underlying(vrrp)};
    return {prefix, Prefix(IpAddress(Family::ipv6, link_local))};
}

std::vector<MacAddress> GuestBinding::macs_on(const MacAddress& own) const {
    if (any_mac) return {};
    auto allowed = macs.empty() ? std::vector{own} : macs;
    if (vrrp == VrrpId::none) return allowed;
    allowed.push_back(virtual_mac(Family::ipv4, vrrp));
    if (prefix.family() == Family::ipv6) allowed.push_back(virtual_mac(Family::ipv6, vrrp));
    return allowed;
}

std::string to_string(const GuestBinding& binding) {
    auto text = to_string(binding.prefix) + " nic=" + to_string(binding.nic);
    if (binding.vlan.is_tagged()) text += " vlan=" + to_string(binding.vlan);
    if (binding.any_mac) text += " mac=any";
    for (const auto& mac : binding.macs) text += " mac=" + to_string(mac);
    if (binding.vrrp != VrrpId::none) text += " vrrp=" + std::to_string(std::to_underlying(binding.vrrp));
    return text;
}

Result<GuestBinding> parse_guest_binding(std::string_view text) {
    const auto fields = words(text);
    const auto prefix = Prefix::parse(fields.empty() ? "" : fields.front());
    if (!prefix) return Failure(prefix.error());
    GuestBinding binding{.prefix = *prefix};
    for (const auto field : std::span(fields).subspan(1)) {
        const auto equals = field.find('=');
        if (const auto read = read_field(binding, field.substr(0, equals), field.substr(equals + 1)); !read)
            return Failure(read.error());
    }
    if (binding.macs_on(binding.nic).size() > max_macs_per_binding)
        return Failure("a binding has too many MACs");
    return binding;
}

}  // namespace savi
