#include "kernel/attach/replaced_ports.hpp"

#include <algorithm>

#include "kernel/attach/hooks.hpp"
#include "kernel/attach/qdisc.hpp"
#include "kernel/attach/tcx.hpp"

namespace savi {

std::map<IfIndex, std::string> replaced_ports(const Pins& earlier, const Interfaces& interfaces,
                                              const OwnPrograms& own) {
    const auto is_own = std::bind_front(&OwnPrograms::contains, &own);
    std::map<IfIndex, std::string> replaced;
    for (const auto& [name, index] : earlier.port_names()) {
        const Interface* interface = interfaces.find(index);
        if (interface == nullptr || std::ranges::any_of(tcx::programs_on(index, TcSide::ingress), is_own) ||
            std::ranges::any_of(tcx::programs_on(index, TcSide::egress), is_own) ||
            is_own(xdp_program_on(index)) || qdisc::inspect(index).has_our_filter)
            continue;
        // A bridge has no bindings or settings of its own to inherit.
        if (!interface->is_bridge()) replaced.emplace(index, name);
    }
    return replaced;
}

}  // namespace savi
