// A manager may give one address to two guests: a VRRP pair, a load balancer and its servers, or a clone and
// its original. Both may send from it. The later one answers ARP and ND only while the first does not.
#pragma once

#include "core/bindings/arbiter.hpp"
#include "core/methods/dhcp/renewal_repair.hpp"
#include "core/probe/prober.hpp"

namespace savi {

struct SharedAddressesUses {
    const BindingTable& table_;
    const GuestTable& guests_;
    const Effects& effects_;
    Outbox& outbox_;
    Arbiter& arbiter_;
    Prober& prober_;
    RenewalRepair& repair_;
};

class SharedAddresses : SharedAddressesUses {
public:
    /// How often the first guest is probed while a later one answers in its place.
    static constexpr Duration recheck_interval = std::chrono::seconds(2);

    struct Elsewhere {
        std::string host;
        GuestLabel guest;
        MacAddress mac;

        bool operator==(const Elsewhere&) const = default;
    };

    explicit SharedAddresses(const SharedAddressesUses& uses) : SharedAddressesUses(uses) {}

    /// Follows the changes in the log.
    void update();
    /// For a start, which logs no rows.
    void update_all();
    void set_first_elsewhere(const BindingKey& key, const std::optional<Elsewhere>& first);
    /// ARP or ND that would draw the address's traffic to a guest on standby. `request` is set if it asks for
    /// a neighbour.
    void on_refused(HeldFrame held, const NeighbourSolicitation* request, Time now);
    void advance(Time now);
    [[nodiscard]] Time next_due() const { return answering_.next_due(); }

    [[nodiscard]] const std::map<BindingKey, Elsewhere>& first_elsewhere() const { return elsewhere_; }

private:
    /// The rows of the other guests on this host that were given the address earlier.
    [[nodiscard]] std::vector<Binding> earlier_rows(const Binding& row) const;
    void refresh(const Claim& claim);
    void resolve_for(const Binding& row, const HeldFrame& held, const IpAddress& target, Time now);
    void ask_earlier(const Binding& row, Time now);
    void on_answer(const Claim& claim, const BindingKey& key, const Answer& answer, Time now);

    std::map<BindingKey, Elsewhere> elsewhere_;
    /// The later guests that answer for now, with the time of the next probe.
    ExpiringMap<BindingKey, std::monostate> answering_;
    /// By the row whose probe they wait for.
    std::map<BindingKey, std::vector<HeldFrame>> held_;
};

}  // namespace savi
