// Finds the port of each declared guest, and takes its bindings there. Managers give the name of a port to
// the next guest, so a name alone brings back nothing that another guest could use.
#pragma once

#include "core/mac_owners.hpp"
#include "core/prober.hpp"

namespace savi {

class GuestTracker {
public:
    /// Puts a learned binding back in force, if it is still free.
    using Readmit = std::function<void(NamedBinding, const Port&)>;

    GuestTracker(Context& context, Arbiter& arbiter, Prober& prober, DormantBindings& dormant,
                 MacOwners& macs, Readmit readmit)
        : context_(context),
          arbiter_(arbiter),
          prober_(prober),
          dormant_(dormant),
          macs_(macs),
          readmit_(std::move(readmit)) {}

    /// From the store, before any port is put.
    void restore(Guest guest, const Renames& renames);
    /// Replaces what was declared under its ID.
    void declare(Guest guest, Time now);
    /// The port is new, or has changed.
    void on_port(const Port& port, Time now);
    /// While the port is still in the model, and after its bindings have gone.
    void on_port_removed(const Port& port);
    /// Installs the declared addresses that are missing on the port.
    void restate(IfIndex port);

    /// A learned binding has come back with the name of its port. It goes again if a stranger is there.
    void note_returned(const Binding& row);
    /// A MAC has been used on the port. It may be the first sign of who is there.
    void on_mac(const Port& port, const MacAddress& mac, Time now);
    /// A guest with a bond sends from one NIC's address on the port of another. True if the address is there
    /// now.
    bool on_claim(const Anchor& from, const Claim& claim);

    /// The NIC of another guest that has the address on the same link, and had it first.
    [[nodiscard]] GuestNic senior_owner(const GuestNic& declared, const Prefix& prefix) const;
    /// The ports whose settings must be resolved anew.
    std::set<IfIndex> take_changed_ports() { return std::exchange(new_tenants_, {}); }

private:
    enum class Proof : std::uint8_t { declared, own_frames };

    void put(Guest guest);
    template <class Edit>
    void edit(const MacAddress& mac, Edit change);
    [[nodiscard]] bool is_back_on(const GuestNic& declared, const Port& port) const;
    [[nodiscard]] static Proof proof_of(const Nic& nic, const Port& port);
    [[nodiscard]] bool has_other_guest(const Port& port, const Guest& guest) const;
    void attach(MacAddress mac, const Port& port, Proof proof, Time now);
    void stop(MacAddress mac, Time now);
    /// Copies of the learned rows in force that belong to the NIC and are on no port of `except`.
    [[nodiscard]] std::vector<Binding> learned_rows(const Nic& nic, const Guest* except) const;
    void park(const std::vector<Binding>& rows, const MacAddress& nic, Time now);
    void set_declared_rows(const GuestNic& declared, const Port* port);
    /// From the ports to which a bond has brought them.
    void send_addresses_home(const Guest& guest);
    void note_stranger(const Port& port);
    void forget(const Nic& nic, Time now);
    void evict_returned(IfIndex port, const MacAddress& newcomer, Time now);

    Context& context_;
    Arbiter& arbiter_;
    Prober& prober_;
    DormantBindings& dormant_;
    MacOwners& macs_;
    Readmit readmit_;
    /// The MACs of the bindings that have come back by name, until it is known who is on the port.
    std::map<IfIndex, std::set<MacAddress>> returned_;
    std::set<IfIndex> new_tenants_;
};

}  // namespace savi
