// Settings apply by port name. This detects when a name passes to another guest.
#pragma once

#include "core/bindings/binding_table.hpp"
#include "core/guests/guest_table.hpp"
#include "core/model/effects.hpp"

namespace savi {

struct PortUsersUses {
    const DatapathQueries& datapath_;
    const Ports& ports_;
    const BindingTable& table_;
    const GuestTable& guests_;
    const MacTable& macs_;
    StaleMacs& stale_;
    Effects& effects_;
};

class PortUsers : PortUsersUses {
public:
    struct Successor {
        PortUser earlier;
        PortUser present;
    };

    explicit PortUsers(const PortUsersUses& uses) : PortUsersUses(uses) {}

    void restore(PortUser user) { users_.insert_or_assign(user.port, std::move(user)); }
    void on_mac(const Port& port, const MacAddress& mac);
    void on_port_removed(IfIndex port);
    /// Accepts the port's current guest or, if the port is absent, the next.
    void confirm(const std::string& name);
    void update(const Port& port);

    [[nodiscard]] const std::map<std::string, PortUser, std::less<>>& all() const { return users_; }
    [[nodiscard]] const std::map<IfIndex, Successor>& successors() const { return successors_; }

private:
    [[nodiscard]] bool has_own_state(const Port& port) const;
    [[nodiscard]] std::optional<PortUser> present_user(const Port& port) const;
    [[nodiscard]] bool is_same(const PortUser& earlier, const PortUser& present) const;
    void put(const PortUser& user);

    std::map<std::string, PortUser, std::less<>> users_;
    std::map<IfIndex, MacAddress> first_macs_;
    std::map<IfIndex, Successor> successors_;
};

}  // namespace savi
