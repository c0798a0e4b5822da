#include "kernel/attach/new_port_block.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace savi {
namespace {

/// Replaces the table. The final "list set" keeps libnftables from reading other tables' sets, as in
/// bridge_rules.cpp.
constexpr std::string_view block_text = R"(
add table {table}
delete table {table}
table {table} {{
    set passing {{ type iface_index; {passing} }}
    set blocked {{ type iface_index; {blocked} }}
    chain from_port {{
        type filter hook prerouting priority -500
        iif @passing accept
        iif @blocked drop
        {guests}
    }}
}}
list set {table} blocked
)";

std::string elements_of(const std::set<IfIndex>& ports) {
    std::string text;
    for (const auto index : ports) text += fmt::format("{}, ", std::to_underlying(index));
    return text.empty() ? "" : "elements = { " + text + "}";
}

Result<> write_block(NftTable& table, const std::set<IfIndex>& passing, const std::set<IfIndex>& blocked,
                     const std::string& guests) {
    return table.run(fmt::format(block_text, fmt::arg("table", table.name()),
                                 fmt::arg("passing", elements_of(passing)),
                                 fmt::arg("blocked", elements_of(blocked)), fmt::arg("guests", guests)));
}

std::string drop_guests(std::string_view condition) {
    return fmt::format("{0} meta iifkind \"veth\" drop\n{0} meta iifkind \"tun\" drop\n", condition);
}

/// nftables knows only a final '*', so a glob becomes its literal start.
std::string on_bridge(const std::string& pattern) {
    const auto start = pattern.substr(0, pattern.find_first_of("*?[\\"));
    if (start.empty() || !can_be_quoted(start)) return {};
    return fmt::format("meta ibrname \"{}{}\"", start, start == pattern ? "" : "*");
}

}  // namespace

/// A kernel without NFT_BRIDGE_META cannot tell the bridges apart. A new port of any bridge then waits until
/// it is listed as passing.
Result<> NewPortBlock::write_bridged(const std::vector<std::string>& bridges, const Ports& ports) {
    std::string rules;
    for (const auto& name : bridges) rules += drop_guests(on_bridge(name));
    kernel_names_bridges_ =
        kernel_names_bridges_ && write_block(bridged_, ports.passing, ports.blocked_members, rules);
    return kernel_names_bridges_
               ? Result<>()
               : write_block(bridged_, ports.passing, ports.blocked_members, drop_guests(""));
}

/// The write fails if a device has gone meanwhile, and is then tried again.
void NewPortBlock::write_devices(const std::set<Device>& devices) {
    if (written_devices_ == devices && devices_identity_ == devices_.identify()) return;
    std::string chains;
    for (const auto& [index, name, is_reversed] : devices)
        if (can_be_quoted(name))
            chains +=
                fmt::format("chain port{} {{ type filter hook {} device \"{}\" priority -500; drop; }}\n",
                            std::to_underlying(index), is_reversed ? "egress" : "ingress", name);
    if (devices.empty()) devices_.remove();
    const bool is_written =
        devices.empty() || devices_.run(fmt::format("add table {0}\ndelete table {0}\ntable {0} {{\n{1}}}\n",
                                                    devices_.name(), chains));
    written_devices_ = is_written ? std::optional(devices) : std::nullopt;
    devices_identity_ = devices_.identify();
}

Result<> NewPortBlock::put(const std::vector<std::string>& bridges, const Ports& ports) {
    write_devices(ports.blocked_devices);
    if (written_ == ports && bridged_identity_ == bridged_.identify() &&
        routed_identity_ == routed_.identify())
        return {};
    Result<> done;
    if (bridges.empty() && ports.blocked_members.empty())
        bridged_.remove();
    else
        done = write_bridged(bridges, ports);
    if (ports.blocked_routed.empty())
        routed_.remove();
    else if (done)
        done = write_block(routed_, {}, ports.blocked_routed, "");
    written_ = ports;
    bridged_identity_ = bridged_.identify();
    routed_identity_ = routed_.identify();
    return done;
}

void NewPortBlock::remove() {
    bridged_.remove();
    routed_.remove();
    devices_.remove();
}

}  // namespace savi
