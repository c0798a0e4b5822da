// An nftables table that does for bridge members what their missing tc hooks would. It exists only while a
// port needs it, and outlives savid as the programs do.
#pragma once

#include <filesystem>
#include <map>

#include "kernel/nft_batch.hpp"

namespace savi {

/// What one port needs of the table.
struct PortRules {
    std::string name;
    /// ARP probes from other ports do not leave by it.
    bool withhold_ipv4 = false;
    /// Nor does DAD.
    bool withhold_ipv6 = false;
    /// XDP may miss a VLAN tag, and no tc filter runs behind it. A tagged frame is noted.
    bool note_tagged = false;
    /// It is dropped too, since it was judged in the wrong VLAN.
    bool drop_tagged = false;

    [[nodiscard]] bool any() const { return withhold_ipv4 || withhold_ipv6 || note_tagged || drop_tagged; }
    bool operator==(const PortRules&) const = default;
};

class BridgeRules {
public:
    explicit BridgeRules(const std::filesystem::path& pin_dir);

    /// These take effect at the next commit.
    void set(IfIndex port, const PortRules& rules);
    void withhold_link_local(bool withhold);
    void commit();
    /// Notices that another tool has removed or replaced the table, which the next commit mends.
    void inspect();
    /// Removes the table, also that of an earlier savid.
    void remove();

    [[nodiscard]] bool notes_tags() const { return noting_tags_ != 0; }
    /// The ports that have sent a tagged frame since the last call.
    nft::PortNames take_tagged();
    /// Empty while the kernel takes the rules.
    [[nodiscard]] const std::string& error() const { return error_; }

private:
    void write_table(nft::Batch& batch) const;
    void write_changes(nft::Batch& batch) const;
    [[nodiscard]] bool exists();
    std::expected<void, int> send(nft::Batch& batch);
    netlink::Socket* socket();

    std::string table_;
    std::optional<netlink::Socket> socket_;
    std::map<IfIndex, PortRules> wanted_;
    /// What the kernel has, of the ports that have changed since the last commit.
    std::map<IfIndex, PortRules> changed_;
    std::size_t noting_tags_ = 0;
    bool withhold_link_local_ = true;
    bool needs_rewrite_ = true;
    /// Unset while this savid has written no table.
    std::optional<nft::TableIdentity> written_;
    std::string error_;
};

}  // namespace savi
