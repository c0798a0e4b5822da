// Bindings whose port or host is absent, and which are not in force. Each returns with its declared guest, or
// else with a port of the same name. After offlink_delay only leases remain, for their MACs to claim, and
// what is reserved for a declared guest.
#pragma once

#include "core/bindings/binding_log.hpp"
#include "core/bindings/binding_table.hpp"
#include "core/model/effects.hpp"
#include "core/model/policy.hpp"
#include "util/expiring_map.hpp"

namespace savi {

/// Whether the binding can be in force on this port. An imported row names no bridge, and fits any.
bool fits(const NamedBinding& row, const Port& port);

/// An absent host cannot be probed. So an open-ended lease gets a timeout, and a declared guest's
/// autoconfigured address has none.
void prepare_for_absence(NamedBinding& row, Time now);

struct DormantBindingsUses {
    const Policy& policy_;
    const Ports& ports_;
    const BindingTable& table_;
    const GuestTable& guests_;
    Effects& effects_;
    BindingLog& log_;
};

class DormantBindings : DormantBindingsUses {
public:
    /// The port's name, and the binding's key with no port index.
    using Key = std::pair<std::string, BindingKey>;

    explicit DormantBindings(const DormantBindingsUses& uses) : DormantBindingsUses(uses) {}

    /// Adds a row that is already in the store.
    void add(NamedBinding row);
    /// Adds a row and writes it to the store.
    void store(NamedBinding row);
    /// Takes out the rows that return with the port. They stay in the store. A learned row waits for its own
    /// link, since a new interface often joins its bridge and VLAN in steps.
    std::vector<NamedBinding> take(const Port& port, Time now);
    /// For a row whose port name now belongs to another guest. A lease is stored as absent, or the next start
    /// would miss it in that port's maps and treat it as ended.
    void add_without_port(NamedBinding row, Time now);
    /// For a row that would return to the port, but finds the table full.
    void await_room(NamedBinding row, const Port& port);
    [[nodiscard]] std::size_t awaiting_room() const { return awaiting_room_.size(); }
    /// Takes one of those out. Unset if its port has gone.
    std::optional<NamedBinding> take_next_for_room();
    /// Forgets a row here and in the store. False if there is none.
    bool discard(const Key& key);
    /// Forgets the dormant row with the same port name and key, since the store has one row for both.
    void discard_twin(const Binding& live);
    /// Forgets the dormant leases of a reassigned address. An imported lease may be for another link, so it
    /// goes only if it names the new holder.
    void discard_leases(const Claim& claim, const MacAddress& holder);

    /// Whether it is a declared guest's lease or autoconfigured address, which is kept for it while it is
    /// away.
    [[nodiscard]] bool is_reserved(const NamedBinding& row) const;
    /// Until when the row returns with its port or guest, and a lease holds its address against other hosts.
    [[nodiscard]] Time held_until(const NamedBinding& row) const;
    /// The rows of any link for the address, or for a prefix that contains it.
    [[nodiscard]] std::vector<const NamedBinding*> covering(const Prefix& prefix) const;
    /// The same, limited to rows learned on the claim's link.
    [[nodiscard]] std::vector<const NamedBinding*> covering(const Claim& claim) const;
    /// The dormant leases of a DHCP client or a MAC, on any link.
    [[nodiscard]] std::vector<const NamedBinding*> leases_of(ClientId identity) const;
    /// The rows learned from a declared NIC, and other learned rows with its MAC.
    [[nodiscard]] std::vector<const NamedBinding*> rows_of(const MacAddress& nic) const;
    /// Whether the row waits for its guest rather than for its port name.
    [[nodiscard]] bool follows_guest(const NamedBinding& row) const;
    /// The rows that were last on a port of that name.
    [[nodiscard]] std::vector<const NamedBinding*> last_on(const std::string& port) const;
    [[nodiscard]] bool has_manual(const std::string& port) const;
    [[nodiscard]] bool has_lease(ClientId identity) const { return by_client_.contains(identity); }
    [[nodiscard]] bool is_on(const NamedBinding& row, const Link& link) const;

    [[nodiscard]] const ExpiringMap<Key, NamedBinding>& rows() const { return rows_; }
    /// Dormant leases use no table capacity, but have a separate limit of the same size.
    [[nodiscard]] std::size_t dormant_lease_count() const { return dormant_lease_count_; }
    [[nodiscard]] std::size_t manual_count() const { return manual_count_; }

    void advance(Time now);

private:
    [[nodiscard]] bool is_kept_from(const NamedBinding& row, const Port& port) const;
    void index(const NamedBinding& row, Transition transition);
    void erase(const Key& key);

    ExpiringMap<Key, NamedBinding> rows_;
    std::map<Prefix, std::set<const NamedBinding*>> by_prefix_;
    std::map<ClientId, std::set<const NamedBinding*>> by_client_;
    std::map<MacAddress, std::set<const NamedBinding*>> by_nic_;
    std::map<std::uint8_t, std::size_t> prefix_lengths_;
    /// The dormant leases of each port name, the oldest first.
    std::map<std::string, std::set<std::pair<Time, BindingKey>>> leases_by_port_;
    std::size_t dormant_lease_count_ = 0;
    /// The same names, by how many they have.
    std::set<std::pair<std::size_t, std::string>> ports_by_leases_;
    std::map<Key, IfIndex> awaiting_room_;
    std::size_t manual_count_ = 0;
};

}  // namespace savi
