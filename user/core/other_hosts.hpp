// What the other hosts of a cluster can change in this one's model, and what it can find out for them.
#pragma once

#include "core/held_frames.hpp"
#include "core/mac_guard.hpp"

namespace savi {

class OtherHosts {
public:
    using OnAnswer = std::function<void(bool answered, Time now)>;

    OtherHosts(Context& context, Arbiter& arbiter, Prober& prober, DormantBindings& dormant, MacOwners& macs,
               MacGuard& mac_guard, HeldFrames& frames)
        : context_(context),
          arbiter_(arbiter),
          prober_(prober),
          dormant_(dormant),
          macs_(macs),
          mac_guard_(mac_guard),
          frames_(frames) {}

    /// Takes it from the port, and keeps it from there for a guest of that host. What was learned goes, and a
    /// manual binding is out of force until `unblock`.
    void block(const Claim& claim, IfIndex port, Method method, const std::string& host, Time now);
    void block(const MacKey& key, IfIndex port, const std::string& host, Time now);
    void unblock(const Claim& claim, IfIndex port, Method method, Time now);
    void unblock(const MacKey& key, IfIndex port, Time now);
    /// Null unless it is blocked on the port.
    [[nodiscard]] const std::string* owner_of(const Claim& claim, IfIndex port) const;
    [[nodiscard]] const std::string* owner_of(const MacKey& key, IfIndex port) const;

    /// Its host has not answered. It may claim it again at once.
    void give_up(const BindingKey& key, Time now);
    void give_up(const MacKey& key, IfIndex port, Time now);
    void forget(const DormantBindings::Key& key) { dormant_.discard(key); }

    /// Whether a frame from the MAC has come by that port.
    [[nodiscard]] bool has_sent(const MacKey& key, IfIndex port) const;
    /// When its oldest binding there was made, or never.
    [[nodiscard]] Time first_bound(const MacKey& key, IfIndex port) const;

    /// `done` is never called from within, and never if the binding or the port has gone already.
    void ask_owner(const BindingKey& key, OnAnswer done, Time now);
    void ask_owner(const MacKey& key, IfIndex port, OnAnswer done, Time now);
    /// Asks behind the trusted ports. With a MAC, only its answer counts.
    void ask_upstream(const Link& link, std::vector<IpAddress> addresses,
                      const std::optional<MacAddress>& mac, OnAnswer done, Time now);

    /// Puts in force a binding that its host has had elsewhere, unless the port may not have it. True if it
    /// is new here.
    bool adopt(Binding row, Time now);
    /// Meanwhile the frames of that MAC which lack a binding are held.
    void begin_lookup(const MacAddress& mac) { looked_up_.insert(mac); }
    void end_lookup(const MacAddress& mac);
    [[nodiscard]] bool is_looked_up(const MacAddress& mac) const { return looked_up_.contains(mac); }

private:
    /// The prober files its inquiries under addresses, so each gets one that no host can have.
    Claim new_inquiry(const Link& link);
    void review_manual(const MacAddress& mac, IfIndex port);

    Context& context_;
    Arbiter& arbiter_;
    Prober& prober_;
    DormantBindings& dormant_;
    MacOwners& macs_;
    MacGuard& mac_guard_;
    HeldFrames& frames_;
    std::set<MacAddress> looked_up_;
    std::uint32_t inquiries_ = 0;
};

}  // namespace savi
