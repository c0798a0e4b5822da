// The whole SAVI model behind one door. Events and the time go in, and effects come out.
#pragma once

#include "savi/data_snooping.hpp"
#include "savi/first_come.hpp"
#include "savi/parking.hpp"
#include "savi/send_savi.hpp"

namespace savi {

/// Where and when a snooped message went by.
struct Sighting {
    Anchor anchor;
    Time seen;
    /// Sent by this host through the port, and not received on it.
    bool from_host = false;
    /// For ND: the message as it came, since SEND signs that.
    NdPacket packet;
};

class Engine {
public:
    Engine(Policy policy, TakeUsage take_usage);

    void set_policy(Policy policy);
    /// Adds or updates a port. Its bindings follow a new name, but not a move to another link.
    void put_port(const Port& port, Time now);
    void remove_port(IfIndex index, Time now);
    void set_host_addresses(std::set<HostAddress> addresses);

    void set_send_identity(send::Identity identity) { checks_.set_identity(std::move(identity)); }

    [[nodiscard]] const std::optional<send::Identity>& send_identity() const { return checks_.identity(); }

    /// Adds or replaces a manual binding on a port that exists.
    void put_manual(Binding binding);
    void remove(const BindingKey& key);
    bool remove_parked(const Parking::Key& key) { return parking_.discard(key); }
    /// Brings back a binding from before a restart: now if its port exists, and otherwise when that appears.
    void restore(NamedBinding row);
    void restore(const PendingRequest& request);

    void on_dhcp(const Sighting& sighting, const DhcpMessage& message, bool from_server, Time now);
    void on_nd(const Sighting& sighting, const NdMessage& message, Time now);
    /// An ARP reply or a neighbour advertisement, which may answer a probe even if the datapath refused it.
    void on_answer(const Sighting& sighting, const IpAddress& address, Time now);
    void on_lease_answer(const IpAddress& server, const LeaseAnswer& answer, Time now);
    /// A frame that the datapath refused because of this source.
    void on_claim(const Sighting& sighting, const IpAddress& source, std::optional<Frame> frame, Time now);

    /// Runs the timers that are due.
    void advance(Time now);
    [[nodiscard]] Time next_due() const;
    [[nodiscard]] const Effects& effects() const { return context_.effects; }
    Effects take_effects() { return std::exchange(context_.effects, {}); }

    [[nodiscard]] const Policy& policy() const { return context_.policy; }
    [[nodiscard]] std::size_t room_taken() const { return context_.room_taken(); }
    [[nodiscard]] std::size_t open_transactions() { return dhcp_.transactions().size(); }
    [[nodiscard]] const Arbiter& arbiter() const { return arbiter_; }
    [[nodiscard]] const Ports& ports() const { return context_.ports; }
    [[nodiscard]] const BindingTable& table() const { return context_.table; }
    [[nodiscard]] const LinkFacts& facts() const { return facts_; }
    [[nodiscard]] const Parking& parking() const { return parking_; }

    [[nodiscard]] const std::map<IpAddress, std::string_view>& server_troubles() const {
        return data_.server_troubles();
    }

private:
    [[nodiscard]] std::optional<Link> link_of(const Anchor& anchor) const;
    void on_guest_nd(const Sighting& sighting, const Link& link, const NdMessage& message, Time now);
    void on_inner_nd(const Sighting& sighting, const Link& link, const NdMessage& message, Time now);
    void readmit(NamedBinding row, const Port& port);
    void review(const std::vector<const Binding*>& rows);

    Context context_;
    LinkFacts facts_{context_};
    Arbiter arbiter_{context_, facts_};
    DhcpSnooping dhcp_{context_, arbiter_};
    GroupReports groups_{context_};
    FirstCome first_come_{context_, arbiter_, facts_, dhcp_, groups_};
    DataSnooping data_{context_, arbiter_, facts_, dhcp_};
    SendChecks checks_{context_};
    SendSavi send_{context_, arbiter_, facts_, checks_, groups_};
    Parking parking_{context_};
};

}  // namespace savi
