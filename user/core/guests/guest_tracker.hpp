// Finds each declared guest's port, and moves its bindings there. Managers reuse port names, so a name alone
// restores nothing that another guest could use.
#pragma once

#include "core/macs/mac_owners.hpp"
#include "core/probe/prober.hpp"

namespace savi {

struct GuestTrackerUses {
    const DatapathQueries& datapath_;
    const Ports& ports_;
    const BindingTable& table_;
    GuestTable& guests_;
    const MacTable& macs_;
    StaleMacs& stale_;
    Effects& effects_;
    BindingLog& log_;
    DormantBindings& dormant_;
    Arbiter& arbiter_;
    Prober& prober_;
    MacOwners& mac_owners_;
};

class GuestTracker : GuestTrackerUses {
public:
    explicit GuestTracker(const GuestTrackerUses& uses) : GuestTrackerUses(uses) {}

    /// From the store, before any port is put.
    void restore(Guest guest, const Renames& renames, Time now);
    /// Replaces the declaration with the guest's ID.
    void declare(Guest guest, Time now);
    void set_bindings(const std::string& id, std::vector<GuestBinding> bindings, Time now);
    void on_port(const Port& port, Time now);
    /// Call after the port's bindings are removed, but before the port is.
    void on_port_removed(const Port& port, Time now);
    void forget_index(IfIndex index, const std::string& name);
    /// The address was declared for this NIC on another host, from which the guest has come.
    void backdate(const MacAddress& mac, const Prefix& prefix, WallTime declared);
    /// Installs the declared addresses that are missing on the port.
    void restate(IfIndex port, Time now);
    /// The port's share_addresses has changed.
    void restate_sharers(IfIndex port, Time now);

    /// Restores a row by port name. The row is evicted again if another guest turns out to be there.
    void readmit_by_name(NamedBinding row, const Port& port, Time now);
    /// Defers that check until all rows of a start or an import are restored.
    void recheck_later(IfIndex port) { to_recheck_.insert(port); }
    void recheck_ports(Time now);
    /// A MAC was seen on the port, and may identify its guest.
    void on_mac(const Port& port, const MacAddress& mac, Time now);
    /// Moves a declared address between the ports of a guest's bond. True if it is now bound to `from`.
    bool on_claim(const Anchor& from, const Claim& claim, Time now);

    /// The NIC of another guest that declared the address on the same link first.
    [[nodiscard]] GuestNic older_owner(const GuestNic& declared, const Prefix& prefix) const;
    /// The ports whose settings must be resolved anew.
    std::set<IfIndex> take_changed_ports() { return std::exchange(changed_ports_, {}); }

private:
    enum class Proof : std::uint8_t { declared, own_frames };

    void put(Guest guest);
    template <class Edit>
    void edit(const MacAddress& mac, Edit change);
    [[nodiscard]] bool keeps_out(const GuestNic& older, const GuestNic& newer, const Prefix& prefix) const;
    [[nodiscard]] bool is_back_on(const GuestNic& declared, const Port& port) const;
    [[nodiscard]] static Proof proof_of(const Nic& nic, const Port& port);
    [[nodiscard]] bool has_other_guest(const Port& port, const Guest& guest) const;
    void attach(MacAddress mac, const Port& port, Proof proof, Time now);
    void stop(MacAddress mac, Time now);
    /// Copies of the learned rows in force that belong to the NIC and are on no port of `except`.
    [[nodiscard]] std::vector<Binding> learned_rows(const Nic& nic, const Guest* except) const;
    void park(const GuestNic& declared, const Guest* except, Time now);
    void set_declared_rows(const GuestNic& declared, const Port* port, Time now);
    /// Moves declared addresses back from the ports to which a bond took them.
    void send_addresses_home(const Guest& guest, Time now);
    void note_stranger(const Port& port);
    void forget(const Nic& nic, Time now);
    void evict_returned(IfIndex port, const MacAddress& newcomer, Time now);

    std::set<IfIndex> to_recheck_;
    /// The MACs of bindings restored by port name, until the port's guest is identified.
    std::map<IfIndex, std::set<MacAddress>> returned_;
    std::set<IfIndex> changed_ports_;
};

}  // namespace savi
