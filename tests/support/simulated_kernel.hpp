// One host's kernel, without root: BPF maps in memory, a clock, and the checks of bpf/ compiled natively.
// The linker sends the product's calls of libbpf here, so the product's own code loads and fills the maps.
#pragma once

#include "core/model/port.hpp"
#include "kernel/packet/event_ring.hpp"

namespace savi::test {

class SimulatedKernel {
public:
    /// While one exists, this thread reads the kernel's clock, finds its interfaces, and has no netlink.
    class Scope {
    public:
        explicit Scope(const SimulatedKernel& kernel);
        Scope(const Scope&) = delete;
        Scope& operator=(const Scope&) = delete;
        ~Scope();

    private:
        const SimulatedKernel* outer_;
    };
    struct State;

    explicit SimulatedKernel(const Time& clock);
    SimulatedKernel(const SimulatedKernel&) = delete;
    SimulatedKernel& operator=(const SimulatedKernel&) = delete;
    ~SimulatedKernel();

    /// Whether the frame's source MAC passes. What the check punts waits in the ring.
    [[nodiscard]] bool mac_passes(IfIndex port, const Bytes& frame) const;
    /// Whether the frame's source address is bound to its sender. That marks the binding as used.
    [[nodiscard]] bool owns_source(IfIndex port, const Bytes& frame) const;

    const Time& now;
    /// The interfaces that exist, each with the MAC of its peer if it has one.
    std::map<IfIndex, std::optional<MacAddress>> devices;
    const std::unique_ptr<State> state;
    const Programs programs;
    const std::unique_ptr<EventRing> ring;
};

}  // namespace savi::test
