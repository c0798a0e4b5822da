// The engine's read-only interface. The other interfaces add what each may change.
#pragma once

#include "core/parts.hpp"

namespace savi {

class Model {
public:
    explicit Model(Parts& parts) : parts_(parts) {}
    Model(const Model&) = delete;
    Model& operator=(const Model&) = delete;

    [[nodiscard]] const Policy& policy() const { return parts_.policy; }
    [[nodiscard]] const Ports& ports() const { return parts_.ports; }
    [[nodiscard]] const NewPorts& new_ports() const { return parts_.new_ports; }
    [[nodiscard]] const PortUsers& port_users() const { return parts_.port_users; }
    [[nodiscard]] const PortNotes& notes() const { return parts_.notes; }
    [[nodiscard]] const SharedAddresses& shared_addresses() const { return parts_.shared_addresses; }
    [[nodiscard]] const ClientLimit& client_limit() const { return parts_.client_limit; }
    [[nodiscard]] const LinkFacts& facts() const { return parts_.facts; }
    [[nodiscard]] const BindingTable& table() const { return parts_.table; }
    [[nodiscard]] const DormantBindings& dormant() const { return parts_.dormant; }
    [[nodiscard]] const Admission& admission() const { return parts_.arbiter; }
    [[nodiscard]] const GuestTable& guests() const { return parts_.guests; }
    [[nodiscard]] const GuestTracker& guest_tracker() const { return parts_.guest_tracker; }
    [[nodiscard]] const MacTable& macs() const { return parts_.macs; }
    [[nodiscard]] const MacOwners& mac_owners() const { return parts_.mac_owners; }
    [[nodiscard]] const MacGuard& mac_guard() const { return parts_.mac_guard; }
    [[nodiscard]] const Prober& prober() const { return parts_.prober; }
    [[nodiscard]] const DhcpSnooping& dhcp() const { return parts_.dhcp; }
    [[nodiscard]] std::size_t open_transactions() const { return parts_.transactions.size(); }
    [[nodiscard]] const DataSnooping& data_snooping() const { return parts_.data_snooping; }
    [[nodiscard]] const OtherHosts& other_hosts() const { return parts_.other_hosts; }
    [[nodiscard]] const ForwardingRules& forwarding() const { return parts_.forwarding; }
    [[nodiscard]] const GuestRouters& guest_routers() const { return parts_.guest_routers; }
    [[nodiscard]] const ClientScreening& screening() const { return parts_.screening; }
    [[nodiscard]] const CutOffPorts& cut_off_ports() const { return parts_.cut_off; }
    [[nodiscard]] const std::optional<send::Identity>& send_identity() const {
        return parts_.checks.identity();
    }

    [[nodiscard]] LoggedBinding named(const Binding& row) const { return parts_.log.named(row); }
    [[nodiscard]] std::size_t capacity_used() const { return admission().capacity_used(); }
    /// Adds the learned and imported bindings of absent ports, which count only against other such bindings.
    [[nodiscard]] std::size_t capacity_used_or_reserved() const {
        return capacity_used() + dormant().rows().entries().size() - dormant().dormant_lease_count() -
               dormant().manual_count();
    }
    /// Whether savid is still finding out if the anchor may have the address.
    [[nodiscard]] bool is_undecided(const Anchor& anchor, const Claim& claim) const;

protected:
    ~Model() = default;

    Parts& parts_;
};

}  // namespace savi
