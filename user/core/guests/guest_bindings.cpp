#include "core/guests/guest_bindings.hpp"

namespace savi {
namespace {

/// A guest that bonds two NICs on one link has the bindings of both on either port.
std::map<BindingKey, AllowedMacs> rows_for(const Port& port, const GuestTable& guests) {
    std::map<BindingKey, AllowedMacs> wanted;
    for (const auto& [guest, own] : guests.on_port(port.index))
        for (const auto& nic : guest->nics) {
            if (&nic != own && (nic.bridge != own->bridge || nic.link_vlan != own->link_vlan)) continue;
            for (const auto& binding : nic.bindings)
                for (const auto& prefix : binding.prefixes())
                    wanted[{prefix, Method::manual, port.seen_as(binding.vlan), port.index}] =
                        binding.macs_on(nic.mac);
        }
    return wanted;
}

}  // namespace

void set_bound_rows(const Port& port, const GuestTable& guests, const BindingTable& table, Arbiter& arbiter,
                    Time now) {
    const auto wanted = rows_for(port, guests);
    std::vector<BindingKey> unwanted;
    if (table.manual_count(port.index, Family::ipv4) + table.manual_count(port.index, Family::ipv6) != 0)
        for (const Binding* row : table.on_port(port.index))
            if (row->source == Source::guest_binding && !wanted.contains(row->key))
                unwanted.push_back(row->key);
    for (const auto& key : unwanted) arbiter.remove(*table.find(key));

    for (const auto& [key, macs] : wanted) {
        const Binding* present = table.find(key);
        if (present != nullptr && (outranks(present->source, Source::guest_binding) ||
                                   (present->source == Source::guest_binding && present->macs == macs)))
            continue;
        arbiter.install_manual({.key = key, .macs = macs, .source = Source::guest_binding, .created = now});
    }
}

}  // namespace savi
