// The nftables table that stands in for missing tc hooks on bridge ports. It exists only while a port needs
// it. Like the BPF programs, it stays when savid stops.
#pragma once

#include <filesystem>
#include <map>

#include "kernel/attach/nftables.hpp"

namespace savi {

/// The rules that one port needs.
struct PortRules {
    std::string name;
    /// Don't forward other ports' ARP probes to it.
    bool withhold_ipv4 = false;
    /// The same for DAD.
    bool withhold_ipv6 = false;
    /// Report tagged frames: XDP may not see the VLAN tag, and the port has no tc filter.
    bool note_tagged = false;
    /// Drop tagged frames: XDP may have checked them against the wrong VLAN.
    bool drop_tagged = false;
    /// Forward nothing to it, or nothing of that IP version.
    bool quarantine = false;
    bool block_ipv4 = false;
    bool block_ipv6 = false;

    [[nodiscard]] bool any() const { return *this != PortRules{.name = name}; }
    bool operator==(const PortRules&) const = default;
};

class BridgeRules {
public:
    explicit BridgeRules(const std::filesystem::path& pin_dir);

    /// These take effect at the next commit.
    void set(IfIndex port, const PortRules& rules);
    void withhold_link_local(bool withhold);
    void commit();
    /// If another tool has removed or replaced the table, the next commit rewrites it.
    void inspect();
    /// Removes the table, even if an earlier savid wrote it.
    void remove();

    [[nodiscard]] bool notes_tags() const { return noting_tags_ != 0 || !unquotable_.empty(); }
    /// The ports that have sent a tagged frame since the last call.
    std::set<std::string> take_tagged();
    /// Empty while all rules are in force.
    [[nodiscard]] std::string error() const;

private:
    [[nodiscard]] std::string element_changes() const;
    Result<> change(const std::string& commands);
    void rewrite();

    NftTable table_;
    std::map<IfIndex, PortRules> wanted_;
    /// Ports that get no rules, since nftables cannot express their names.
    std::map<IfIndex, PortRules> unquotable_;
    /// The previous rules of each port that has changed since the last commit.
    std::map<IfIndex, PortRules> changed_;
    std::set<IfIndex> blocked_;
    std::size_t noting_tags_ = 0;
    bool withhold_link_local_ = true;
    bool needs_rewrite_ = true;
    /// Unset until this savid has written the table.
    std::optional<NftTable::Identity> written_;
    std::string error_;
};

}  // namespace savi
