// The engine's interface for the cluster: blocks, probes and adoption of bindings.
#pragma once

#include "core/bindings/forwarding_rules.hpp"
#include "core/bindings/prefix_exclusions.hpp"
#include "core/guests/guest_tracker.hpp"
#include "core/guests/shared_addresses.hpp"
#include "core/macs/mac_guard.hpp"
#include "core/probe/held_frames.hpp"

namespace savi {

struct OtherHostsUses {
    const Policy& policy_;
    const DatapathQueries& datapath_;
    const Ports& ports_;
    const BindingTable& table_;
    StaleMacs& stale_;
    Blocks& blocks_;
    HeldFrames& held_;
    DormantBindings& dormant_;
    Arbiter& arbiter_;
    Prober& prober_;
    MacOwners& mac_owners_;
    MacGuard& mac_guard_;
    PrefixExclusions& exclusions_;
    GuestTracker& guest_tracker_;
    LostMacs& lost_macs_;
    SharedAddresses& shared_;
    ForwardingRules& forwarding_;
};

class OtherHosts : OtherHostsUses {
public:
    using OnAnswer = std::function<void(bool answered, Time now)>;

    explicit OtherHosts(const OtherHostsUses& uses) : OtherHostsUses(uses) {}

    /// Blocks a claim lost to `host`. Learned rows are removed, and manual rows suspended until `unblock`.
    void block(const Claim& claim, IfIndex port, Method method, const std::string& host);
    void block(const MacKey& key, IfIndex port, const std::string& host, Time now);
    void unblock(const Claim& claim, IfIndex port, Method method);
    void unblock(const MacKey& key, IfIndex port);
    /// A saturated port has lost too many claims, and learns no new MAC or address.
    void set_saturated(IfIndex port, bool saturated);
    [[nodiscard]] bool is_saturated(IfIndex port) const { return blocks_.saturated.contains(port); }
    /// What guests of other hosts have inside one of this host's prefixes.
    void set_owners_inside(const BindingKey& outer, const Link& link, const std::vector<Prefix>& inside) {
        exclusions_.set_remote_owners(outer, link, inside);
    }
    /// What they have outside the subnets of the links on which a guest of this host forwards or advertises.
    void set_owners_off_link(std::set<Claim> claims) { forwarding_.set_remote(std::move(claims)); }
    /// A manager has given this declared address to a guest of another host first, or no longer.
    void set_first_elsewhere(const BindingKey& key, const std::optional<SharedAddresses::Elsewhere>& first) {
        shared_.set_first_elsewhere(key, first);
    }
    /// The winning host, or null if the claim is not blocked on the port.
    [[nodiscard]] const std::string* owner_of(const Claim& claim, IfIndex port) const;
    [[nodiscard]] const std::string* owner_of(const MacKey& key, IfIndex port) const;

    /// The guest failed a probe. No block is set, so it may claim again at once.
    void give_up(const BindingKey& key);
    void give_up(const MacKey& key, IfIndex port, Time now);
    void forget(const DormantBindings::Key& key) { dormant_.discard(key); }

    [[nodiscard]] bool regains(const MacAddress& mac, const Port& port) const {
        return lost_macs_.regains(mac, port);
    }
    [[nodiscard]] bool is_borrowed(const MacAddress& mac, const Port& port) const {
        return lost_macs_.is_borrowed(mac, port);
    }
    /// Whether a frame from the MAC has come by that port.
    [[nodiscard]] bool has_sent(const MacKey& key, IfIndex port) const;
    /// When the MAC's oldest binding on the port was made, or never.
    [[nodiscard]] Time first_bound(const MacKey& key, IfIndex port) const;

    /// `done` is never called synchronously, and not at all if the binding or the port has already gone.
    void ask_owner(const BindingKey& key, OnAnswer done, Time now);
    void ask_owner(const MacKey& key, IfIndex port, OnAnswer done, Time now);
    /// Probes upstream. With a MAC, only its answer counts.
    void ask_upstream(const Link& link, std::vector<IpAddress> addresses,
                      const std::optional<MacAddress>& mac, OnAnswer done, Time now);

    void backdate(const MacAddress& mac, const Prefix& prefix, WallTime declared) {
        guest_tracker_.backdate(mac, prefix, declared);
    }
    /// Installs a migrated guest's binding, if admission allows. True if the binding is new here.
    bool adopt(Binding row, Time now);
    /// Holds the MAC's unbound frames until end_lookup.
    void begin_lookup(const MacAddress& mac) { looked_up_.insert(mac); }
    void end_lookup(const MacAddress& mac);
    [[nodiscard]] bool is_looked_up(const MacAddress& mac) const { return looked_up_.contains(mac); }

private:
    /// The prober keys its probes by address, so each gets a unique address that no host can have.
    Claim new_probe_key(const Link& link);
    void review_manual(const MacAddress& mac, IfIndex port);

    std::set<MacAddress> looked_up_;
    std::uint32_t probe_keys_ = 0;
};

}  // namespace savi
