// Settings and manual bindings name a port, but stay with the guest for which they were made. This remembers
// that guest, and tells whether a later user of the name is the same.
#pragma once

#include "core/bindings/binding_table.hpp"
#include "core/guests/guest_table.hpp"
#include "core/guests/port_notes.hpp"
#include "core/macs/mac_table.hpp"

namespace savi {

struct PortUsersUses {
    const Ports& ports_;
    const BindingTable& table_;
    const GuestTable& guests_;
    PortNotes& notes_;
    StaleMacs& stale_;
};

class PortUsers : PortUsersUses {
public:
    static constexpr std::array kinds{PortNote::Kind::file_user, PortNote::Kind::runtime_user};
    /// A forwarding table does not say which of its MACs came first.
    enum class Order : std::uint8_t { as_sent, unknown };

    explicit PortUsers(const PortUsersUses& uses) : PortUsersUses(uses) {}

    [[nodiscard]] AttachedGuest guest_on(const PortFacts& port) const;
    /// The MAC of the declared NIC, or else of the port's other end, or else of its first frame.
    [[nodiscard]] std::optional<MacAddress> shown_mac(const PortFacts& port) const;
    [[nodiscard]] std::optional<MacAddress> first_mac(IfIndex port) const;

    void on_mac(const Port& port, const MacAddress& mac, Order order = Order::as_sent);
    void on_port_removed(IfIndex port) { seen_.erase(port); }
    /// Run-time settings follow a port to its new name, and so does their user.
    void on_rename(const std::string& from, const std::string& to);
    /// What the name was given is for the port's present guest or, if the port is absent, for the next.
    void hand_over(PortNote::Kind kind, const std::string& name);
    /// Undoes that.
    void hand_back(const PortNote& note);
    /// Records the port's user.
    void update(const Port& port);
    /// The ports whose settings must be resolved anew.
    std::set<IfIndex> take_changed_ports() { return std::exchange(changed_, {}); }

private:
    /// A router may have a few, as for VRRP.
    static constexpr std::size_t most_macs = 8;

    [[nodiscard]] bool is_user(const PortNote& note, const PortFacts& port) const;
    [[nodiscard]] bool was_given_anything(PortNote::Kind kind, const Port& port) const;
    void record(PortNote::Kind kind, const Port& port);
    void touch(const std::string& name);

    /// The source MACs of each tap and veth, the first one first.
    std::map<IfIndex, std::vector<MacAddress>> seen_;
    std::set<IfIndex> changed_;
};

}  // namespace savi
