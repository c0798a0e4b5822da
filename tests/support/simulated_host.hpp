// A host of a cluster: a bridge, a kernel that runs the whole verdict of bpf/, and a savid that can restart.
#pragma once

#include "api/plan/changes.hpp"
#include "core/model.hpp"
#include "kernel/netlink/interfaces.hpp"
#include "support/simulated_kernel.hpp"

namespace savi::test {

class SimulatedEtcd;

/// What a bridge or a switch has learned.
template <class PortId>
class ForwardingTable {
public:
    /// Learns the frame's source, and returns the one port for its destination if that is known.
    std::optional<PortId> learn(PortId from, const Bytes& frame) {
        ports_[MacAddress::from(ByteView(frame).subspan(6))] = from;
        const auto found = ports_.find(MacAddress::from(frame));
        return found != ports_.end() ? std::optional(found->second) : std::nullopt;
    }
    void forget(PortId port) {
        std::erase_if(ports_, [&](const auto& entry) { return entry.second == port; });
    }

private:
    std::map<MacAddress, PortId> ports_;
};

/// It has br0 with the trusted port up0. A port whose name starts with "rt" is routed.
class SimulatedHost {
public:
    static constexpr IfIndex bridge_index{1};
    static constexpr IfIndex uplink_index{2};
    using OnFrame = std::function<void(IfIndex port, const Bytes& frame)>;

    /// `config` adds to the configuration.
    SimulatedHost(int number, const std::string& config, const Time& now, SimulatedEtcd& store);
    SimulatedHost(const SimulatedHost&) = delete;
    SimulatedHost& operator=(const SimulatedHost&) = delete;
    ~SimulatedHost();

    /// The maps and the database stay.
    void stop_savid();
    void start_savid();
    [[nodiscard]] bool has_savid() const { return savid_ != nullptr; }
    /// These need savid. A change that is refused throws.
    void change(Change wanted);
    void disconnect_from_etcd();
    [[nodiscard]] const Model& model() const;
    [[nodiscard]] std::size_t lost_claims(IfIndex port) const;

    /// A veth whose peer has that MAC.
    void add_port(IfIndex index, const std::string& name, const MacAddress& peer);
    /// With `unseen`, savid learns of it only together with the next interface of that index.
    void delete_port(IfIndex index, bool unseen = false);
    void flap(IfIndex index);

    /// Whether the frame passes at once.
    bool receive(IfIndex port, const Bytes& frame) { return enter(port, frame, std::nullopt); }
    void advance();
    [[nodiscard]] Time next_due() const;

    /// A frame leaves by a port. The host must not be called from within.
    OnFrame on_sent;
    /// A frame has entered by a port and passed, at once or after savid has held it.
    OnFrame on_passed;

private:
    class Savid;
    struct Disk;

    bool enter(IfIndex port, const Bytes& frame, std::optional<Direction> from_savid);
    void put_interface(const Interface& changed, bool created);

    const Time& now_;
    SimulatedEtcd& store_;
    MacAddress mac_;
    SimulatedKernel kernel_{now_};
    Interfaces interfaces_ = Interfaces::of({});
    ForwardingTable<IfIndex> forwarding_;
    std::unique_ptr<Disk> disk_;
    std::unique_ptr<Savid> savid_;
};

}  // namespace savi::test
