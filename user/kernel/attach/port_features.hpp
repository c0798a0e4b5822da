// For `savictl doctor`: finds out what would hinder savi's programs on a port, or on this kernel.
#pragma once

#include "kernel/attach/own_programs.hpp"
#include "kernel/netlink/interfaces.hpp"

namespace savi {

struct PortFeatures {
    /// An XDP program of another tool.
    ProgramId other_xdp = ProgramId::none;
    /// Those that run before savi's.
    std::vector<ProgramId> tcx_programs;
    /// What runs at tc ingress before savi's filter, or will once that is there.
    std::vector<std::string> earlier_filters;
    bool ingress_qdisc = false;
    bool strips_tags = false;
    /// It is a port of a switch chip, or of a NIC in switchdev mode.
    bool forwards_in_hardware = false;
    std::uint32_t virtual_functions = 0;
};

PortFeatures read_port_features(const Interface& interface, const OwnPrograms& own, bool uses_tcx);

/// Loads the programs as savid would, and attaches them in a network namespace that ends with the call.
Result<> try_datapath(bool use_tcx);

}  // namespace savi
