#include "kernel/attach/bridge_rules.hpp"

#include <fmt/format.h>

#include "util/text.hpp"

namespace savi {
namespace {

/// The withholding chains mirror is_withheld in bpf/egress.h. Sets hold names, not indexes, so that a saved
/// ruleset still loads when its ports are gone. Raw matches are @header,offset,length in bits.
constexpr std::string_view table_text = R"(
table {table} {{
    set tagged {{ type ifname; size 65535; flags dynamic; }}
    chain tagged_frame {{
        iifname @note_tagged add @tagged {{ iifname }}
        iifname @drop_tagged drop
    }}
    chain from_port {{
        type filter hook prerouting priority -400
        @ll,96,16 0x8100 goto tagged_frame
        @ll,96,16 0x88a8 goto tagged_frame
    }}
    chain arp_probe {{
        iifname . oifname @hairpin accept
        oifname @withhold_ipv4 drop
    }}
    chain dad {{
        iifname . oifname @hairpin accept
        oifname @withhold_ipv6 drop
    }}
    # The bridge strips one VLAN tag. Behind a second, nftables finds no transport header, so DAD is matched
    # by its addresses: from :: to a solicited-node group. This is a chain of its own because nft 1.0.6 aborts
    # when it lists a rule that tests for a tag and reads past it.
    chain inner_tag {{
        @nh,16,16 0x0806 @nh,144,32 0 goto arp_probe
        {link_local} @nh,16,16 0x86dd @nh,96,128 0 @nh,224,104 0xff0200000000000000000001ff @nh,416,16 0xfe80 accept
        @nh,16,16 0x86dd @nh,96,128 0 @nh,224,104 0xff0200000000000000000001ff goto dad
    }}
    chain not_ipv4 {{
        # Newer kernels report the protocol behind a second tag, but ARP's offsets still start at that tag.
        meta protocol arp @nh,16,16 0x0806 goto inner_tag
        meta protocol arp arp saddr ip 0.0.0.0 goto arp_probe
        {link_local} meta protocol ip6 ip6 saddr :: icmpv6 type nd-neighbor-solicit @th,64,16 0xfe80 accept
        meta protocol ip6 ip6 saddr :: icmpv6 type nd-neighbor-solicit goto dad
        meta protocol 0x8100 goto inner_tag
        meta protocol 0x88a8 goto inner_tag
    }}
    chain blocked {{
        oifname @quarantine drop
        oifname @block_ipv4 meta protocol ip drop
        oifname @block_ipv4 meta protocol arp drop
        oifname @block_ipv6 meta protocol ip6 drop
    }}
    chain forward {{
        type filter hook forward priority -400
        {blocks} jump blocked
        meta protocol ip accept
        goto not_ipv4
    }}
    chain output {{
        type filter hook output priority -400
        {blocks} jump blocked
        meta protocol ip accept
        goto not_ipv4
    }}
}}
)";

struct Membership {
    std::string_view set;
    bool (*holds)(const PortRules&);
};

constexpr std::array<Membership, 8> memberships{{
    {"withhold_ipv4", [](const PortRules& port) { return port.withhold_ipv4; }},
    {"withhold_ipv6", [](const PortRules& port) { return port.withhold_ipv6; }},
    {"hairpin", [](const PortRules& port) { return port.withhold_ipv4 || port.withhold_ipv6; }},
    {"note_tagged", [](const PortRules& port) { return port.note_tagged; }},
    {"drop_tagged", [](const PortRules& port) { return port.drop_tagged; }},
    {"quarantine", [](const PortRules& port) { return port.quarantine; }},
    {"block_ipv4", [](const PortRules& port) { return port.block_ipv4; }},
    {"block_ipv6", [](const PortRules& port) { return port.block_ipv6; }},
}};

/// The command that adds or deletes these ports, if there are any.
std::string element_command(std::string_view verb, const std::string& table, std::string_view set,
                            const std::set<std::string>& ports) {
    std::string elements;
    for (const auto& name : ports)
        elements +=
            set == "hairpin" ? fmt::format(R"("{0}" . "{0}", )", name) : fmt::format(R"("{}", )", name);
    return ports.empty() ? "" : fmt::format("{} element {} {} {{ {}}}\n", verb, table, set, elements);
}

}  // namespace

BridgeRules::BridgeRules(const std::filesystem::path& pin_dir) : table_(NftTable::Family::bridge, pin_dir) {}

void BridgeRules::set(IfIndex port, const PortRules& rules) {
    unquotable_.erase(port);
    if (rules.any() && !can_be_quoted(rules.name)) {
        set(port, {});
        unquotable_[port] = rules;
        return;
    }
    const auto found = wanted_.find(port);
    const auto before = found == wanted_.end() ? PortRules{} : found->second;
    if (before == rules || (!before.any() && !rules.any())) return;
    changed_.try_emplace(port, before);
    noting_tags_ = noting_tags_ - (before.note_tagged ? 1 : 0) + (rules.note_tagged ? 1 : 0);
    // While no port is blocked, no frame pays for the lookups.
    const bool was_unused = blocked_.empty();
    blocked_.erase(port);
    if (rules.quarantine || rules.block_ipv4 || rules.block_ipv6) blocked_.insert(port);
    needs_rewrite_ |= was_unused != blocked_.empty();
    if (!rules.any())
        wanted_.erase(port);
    else
        wanted_[port] = rules;
}

void BridgeRules::withhold_link_local(bool withhold) {
    needs_rewrite_ |= std::exchange(withhold_link_local_, withhold) != withhold;
}

/// A final "list set" makes libnftables read only that set from the kernel, so the commands must declare any
/// other that they use. Without it, 1.0.6 reads every table's sets, and crashes on those of a newer nft.
Result<> BridgeRules::change(const std::string& commands) {
    return table_.run(fmt::format("{}list set {} tagged", commands, table_.name()));
}

std::string BridgeRules::element_changes() const {
    std::string commands;
    for (const auto& [set, holds] : memberships) {
        std::set<std::string> added;
        std::set<std::string> deleted;
        for (const auto& [port, before] : changed_) {
            if (holds(before)) deleted.insert(before.name);
            if (const auto now = wanted_.find(port); now != wanted_.end() && holds(now->second))
                added.insert(now->second.name);
        }
        std::erase_if(added, [&](const std::string& name) { return deleted.erase(name) != 0; });
        commands += fmt::format("add set {} {} {{ type {}; }}\n", table_.name(), set,
                                set == "hairpin" ? "ifname . ifname" : "ifname");
        commands += element_command("add", table_.name(), set, added) +
                    element_command("delete", table_.name(), set, deleted);
    }
    return commands;
}

void BridgeRules::rewrite() {
    changed_.clear();
    for (const auto& [port, rules] : wanted_) changed_[port] = {};
    // "add" first, so that "delete" cannot fail. A '#' turns a rule into a comment.
    const auto sent = change(fmt::format("add table {0}\ndelete table {0}\nadd table {0}\n", table_.name()) +
                             element_changes() +
                             fmt::format(table_text, fmt::arg("table", table_.name()),
                                         fmt::arg("link_local", withhold_link_local_ ? "#" : ""),
                                         fmt::arg("blocks", blocked_.empty() ? "#" : "")));
    needs_rewrite_ = false;
    error_ = sent ? "" : sent.error();
    written_ = sent ? table_.identify() : std::nullopt;
}

void BridgeRules::commit() {
    if (changed_.empty() && !needs_rewrite_) return;
    if (wanted_.empty()) return remove();
    if (!written_ || needs_rewrite_ || !change(element_changes())) rewrite();
    changed_.clear();
}

void BridgeRules::inspect() {
    if (wanted_.empty()) return;
    const auto present = written_ ? table_.identify() : std::nullopt;
    needs_rewrite_ |= !written_ || (present && present != written_);
}

void BridgeRules::remove() {
    table_.remove();
    wanted_.clear();
    changed_.clear();
    blocked_.clear();
    noting_tags_ = 0;
    needs_rewrite_ = false;
    written_.reset();
    error_.clear();
}

std::set<std::string> BridgeRules::take_tagged() {
    auto ports = written_ ? table_.names_in("tagged") : std::set<std::string>();
    if (!ports.empty()) std::ignore = change(fmt::format("flush set {} tagged\n", table_.name()));
    // The table cannot watch these, so assume that they send tags.
    for (const auto& [port, rules] : unquotable_)
        if (rules.note_tagged) ports.insert(rules.name);
    return ports;
}

std::string BridgeRules::error() const {
    if (!error_.empty() || unquotable_.empty()) return error_;
    return fmt::format("no rule can name the port {}: rename it",
                       in_quotes(unquotable_.begin()->second.name));
}

}  // namespace savi
