// Bindings whose port or host is absent. They are in force nowhere. Each returns with a port of the same
// name. A lease does so only for offlink_delay, but stays dormant until it ends, for its MAC to claim on any
// port. What was learned from a declared guest returns with that, whatever its port.
#pragma once

#include "core/context.hpp"
#include "util/expiring_map.hpp"

namespace savi {

/// Whether the binding can be in force on this port. An imported row names no segment, and fits any.
bool fits(const NamedBinding& row, const Port& port);

/// Gives a lease with no known end one for the time in which its host is absent, and cannot be asked.
void prepare_for_absence(Binding& binding, Time now);

class DormantBindings {
public:
    /// The port's name, and the binding's key with no port index.
    using Key = std::pair<std::string, BindingKey>;

    explicit DormantBindings(Context& context) : context_(context) {}

    void add(NamedBinding row);
    /// Takes out the rows that return with the port. They stay in the store. A learned row waits for its own
    /// link, since a new interface often passes through another state on its way there.
    std::vector<NamedBinding> take(const Port& port, Time now);
    /// For a row whose port's name is another guest's. A lease is stored as absent, or the next start would
    /// miss it in that port's maps, and take it for ended.
    void add_without_port(NamedBinding row, Time now);
    /// Forgets a row here and in the store. False if there is none.
    bool discard(const Key& key);
    /// Forgets the row that waits under the same port name and key, since the store has one row for both.
    void discard_twin(const Binding& live);
    /// Forgets the dormant leases of an address that has gone to somebody. An imported one may be for another
    /// link, and goes only if it is the new holder's own.
    void discard_leases(const Claim& claim, const MacAddress& holder);

    /// Until when the row returns with its port, and a lease holds its address against other hosts.
    [[nodiscard]] Time held_until(const NamedBinding& row) const;
    /// The rows of any link for the address, or for a prefix that contains it.
    [[nodiscard]] std::vector<const NamedBinding*> covering(const Prefix& prefix) const;
    /// Those of them that are learned on the claim's link.
    [[nodiscard]] std::vector<const NamedBinding*> covering(const Claim& claim) const;
    /// The dormant leases of a DHCP client or a MAC, on any link.
    [[nodiscard]] std::vector<const NamedBinding*> leases_of(ClientId identity) const;
    /// The learned rows of a declared NIC, and the others that have its MAC.
    [[nodiscard]] std::vector<const NamedBinding*> rows_of(const MacAddress& nic) const;
    /// Whether it waits for its guest, and not for the name of its port.
    [[nodiscard]] bool follows_guest(const NamedBinding& row) const;
    [[nodiscard]] bool has_manual(const std::string& port) const;
    [[nodiscard]] bool has_lease(ClientId identity) const { return by_client_.contains(identity); }
    [[nodiscard]] bool is_on(const NamedBinding& row, const Link& link) const;

    [[nodiscard]] const ExpiringMap<Key, NamedBinding>& rows() const { return rows_; }
    /// Of the leases whose hosts have gone. They take no room in the table, and are at most as many as it
    /// holds.
    [[nodiscard]] std::size_t dormant_lease_count() const { return dormant_lease_count_; }
    void advance(Time now);

private:
    [[nodiscard]] bool is_kept_from(const NamedBinding& row, const Port& port) const;
    void index(const NamedBinding& row, Transition transition);
    void erase(const Key& key);

    Context& context_;
    ExpiringMap<Key, NamedBinding> rows_;
    std::map<Prefix, std::set<const NamedBinding*>> by_prefix_;
    std::map<ClientId, std::set<const NamedBinding*>> by_client_;
    std::map<MacAddress, std::set<const NamedBinding*>> by_nic_;
    std::map<std::uint8_t, std::size_t> prefix_lengths_;
    /// The dormant leases of each port name, the oldest first.
    std::map<std::string, std::set<std::pair<Time, BindingKey>>> leases_by_port_;
    std::size_t dormant_lease_count_ = 0;
};

}  // namespace savi
