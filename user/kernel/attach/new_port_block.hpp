// The nftables tables that block the ports which join while savid is down. They exist only then, so they cost
// a running savid's frames nothing.
#pragma once

#include <vector>

#include "kernel/attach/nftables.hpp"
#include "net/address.hpp"

namespace savi {

class NewPortBlock {
public:
    /// A port whose frames reach neither a Linux bridge nor the IP stack.
    struct Device {
        IfIndex index = IfIndex::none;
        std::string name;
        bool is_reversed = false;

        auto operator<=>(const Device&) const = default;
    };

    /// A tap or veth of a Linux bridge is blocked from its first frame, unless it passes. Any other port is
    /// blocked once it is listed.
    struct Ports {
        std::set<IfIndex> passing;
        std::set<IfIndex> blocked_members;
        std::set<IfIndex> blocked_routed;
        std::set<Device> blocked_devices;

        bool operator==(const Ports&) const = default;
    };

    explicit NewPortBlock(const std::filesystem::path& pin_dir)
        : bridged_(NftTable::Family::bridge, pin_dir, "_down"),
          routed_(NftTable::Family::inet, pin_dir, "_down"),
          devices_(NftTable::Family::netdev, pin_dir, "_down") {}

    /// `bridges` has the names or globs of those that may be guarded. Writes nothing if the tables are as
    /// wanted.
    Result<> put(const std::vector<std::string>& bridges, const Ports& ports);
    void remove();

private:
    Result<> write_bridged(const std::vector<std::string>& bridges, const Ports& ports);
    void write_devices(const std::set<Device>& devices);

    NftTable bridged_;
    NftTable routed_;
    NftTable devices_;
    std::optional<std::set<Device>> written_devices_;
    std::optional<NftTable::Identity> devices_identity_;
    std::optional<Ports> written_;
    std::optional<NftTable::Identity> bridged_identity_;
    std::optional<NftTable::Identity> routed_identity_;
    bool kernel_names_bridges_ = true;
};

}  // namespace savi
