// The declared guests, with their indexes. Storage only.
#pragma once

#include "core/model/guest.hpp"

namespace savi {

struct GuestNic {
    const Guest* guest = nullptr;
    const Nic* nic = nullptr;

    explicit operator bool() const { return nic != nullptr; }
    auto operator<=>(const GuestNic&) const = default;
};

class GuestTable {
public:
    GuestTable() = default;
    GuestTable(const GuestTable&) = delete;
    GuestTable& operator=(const GuestTable&) = delete;

    /// Replaces the guest of that ID, or with no NICs removes it.
    void put(Guest guest);
    /// They outlast the guest's NICs, and take effect when it is next put.
    void set_bindings(const std::string& id, std::vector<GuestBinding> bindings);

    [[nodiscard]] const std::map<std::string, Guest, std::less<>>& all() const { return guests_; }
    [[nodiscard]] const std::map<MacAddress, GuestNic>& nics() const { return by_mac_; }
    [[nodiscard]] const Guest* find(std::string_view id) const;
    [[nodiscard]] GuestNic find(const MacAddress& mac) const;
    /// The NICs present on the port.
    [[nodiscard]] std::vector<GuestNic> on_port(IfIndex port) const;
    /// The NICs declared for that port name, present or not.
    [[nodiscard]] std::vector<GuestNic> for_port(const std::string& name) const;
    /// The NICs with exactly this address or prefix, on any link.
    [[nodiscard]] std::vector<GuestNic> with(const Prefix& prefix) const;
    /// The NICs whose guests have a binding of exactly this address or prefix.
    [[nodiscard]] std::vector<GuestNic> bound_to(const Prefix& prefix) const;
    /// Both of those.
    [[nodiscard]] std::vector<GuestNic> holders_of(const Prefix& prefix) const;
    /// The shorter declared or bound prefixes that contain `prefix`.
    [[nodiscard]] std::vector<Prefix> covering(const Prefix& prefix) const;
    /// The declared or bound addresses and prefixes that it contains.
    [[nodiscard]] std::vector<Prefix> inside(const Prefix& prefix) const;
    [[nodiscard]] bool is_on(const Guest& guest, IfIndex port) const;

    /// The NIC that sends from this MAC on this port. On a tap or veth, every MAC is its one guest's.
    [[nodiscard]] GuestNic sender(const Port& port, const MacAddress& mac) const;
    [[nodiscard]] GuestLabel label_of(const Port& port, const MacAddress& mac) const;
    [[nodiscard]] AttachedGuest attached_to(IfIndex port) const;
    /// The declared addresses of the NICs that are not present.
    [[nodiscard]] std::size_t absent_addresses() const { return absent_addresses_; }
    [[nodiscard]] std::uint64_t next_serial() const { return last_serial_ + 1; }

private:
    template <class Key>
    using Index = std::set<std::pair<Key, MacAddress>>;

    template <class Key>
    [[nodiscard]] std::vector<GuestNic> look_up(const Index<Key>& index, const Key& key) const;
    void add_to_indexes(const Guest& guest);
    void take_from_indexes(const Guest& guest);

    std::map<std::string, Guest, std::less<>> guests_;
    std::map<MacAddress, GuestNic> by_mac_;
    Index<IfIndex> by_index_;
    Index<std::string> by_port_;
    Index<Prefix> by_prefix_;
    Index<Prefix> by_binding_;
    std::map<std::string, std::vector<GuestBinding>> bindings_;
    std::map<std::uint8_t, std::size_t> prefix_lengths_;
    std::size_t absent_addresses_ = 0;
    std::uint64_t last_serial_ = 0;
};

}  // namespace savi
