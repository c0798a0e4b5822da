// What is set for the name of a port applies to whoever has that name. This notices when that is another
// guest.
#pragma once

#include "core/context.hpp"

namespace savi {

class PortUsers {
public:
    struct Heir {
        PortUser earlier;
        PortUser present;
    };

    explicit PortUsers(Context& context) : context_(context) {}

    void restore(PortUser user) { users_.insert_or_assign(user.port, std::move(user)); }
    void on_mac(const Port& port, const MacAddress& mac);
    void on_port_removed(IfIndex port);
    /// Whoever is on the port now is meant, or with no port whoever comes next.
    void confirm(const std::string& name);
    /// Looks at a port that has changed.
    void update(const Port& port);

    [[nodiscard]] const std::map<std::string, PortUser, std::less<>>& all() const { return users_; }
    [[nodiscard]] const std::map<IfIndex, Heir>& heirs() const { return heirs_; }

private:
    [[nodiscard]] bool has_own_state(const Port& port) const;
    [[nodiscard]] std::optional<PortUser> present_user(const Port& port) const;
    [[nodiscard]] bool is_same(const PortUser& earlier, const PortUser& present) const;
    void put(const PortUser& user);

    Context& context_;
    std::map<std::string, PortUser, std::less<>> users_;
    std::map<IfIndex, MacAddress> first_macs_;
    std::map<IfIndex, Heir> heirs_;
};

}  // namespace savi
