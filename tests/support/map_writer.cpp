#include "support/map_writer.hpp"

#include <cstring>

#include "kernel/maps/layout.hpp"
#include "kernel/maps/mirror.hpp"

namespace savi::test {

void MapWriter::put_port(const Model& model, const Port& port) const {
    maps.put_port(port, model.policy().snooping(), false, model.mac_owners().quota(port)).value();
}

void MapWriter::write(const Model& model, const Effects& effects) {
    const auto& ports = model.ports();
    const auto snooping = model.policy().snooping();
    if (written_ != ports.all() || std::memcmp(&snooping, &snooping_, sizeof(snooping)) != 0) {
        for (const auto& [index, port] : written_)
            if (ports.find(index) == nullptr) maps.erase_port(index);
        for (const auto& [index, port] : ports.all()) put_port(model, port);
        written_ = ports.all();
        snooping_ = snooping;
    }
    if (!macs.write(effects)) throw std::runtime_error("a map of MACs is full");
    for (const auto index : effects.mac_quota)
        if (const Port* port = ports.find(index)) maps.set_mac_quota(index, model.mac_owners().quota(*port));
    mirror(effects, model.table(), ports, maps,
           [](const Binding&, std::string_view cause) { throw std::runtime_error(std::string(cause)); });
}

std::map<FixedMac, FixedMacUse> MapWriter::fixed_macs() const {
    std::map<FixedMac, FixedMacUse> found;
    BpfMap<savi_mac_key, __u8>(programs_.map(MapName::fixed_macs))
        .scan([&](const savi_mac_key& entry, __u8 flags) {
            const auto key = layout::mac_key(entry);
            found[{key.mac, key.bridge}] = {.allowed = (flags & SAVI_MAC_ALLOWED) != 0,
                                            .reserved = (flags & SAVI_MAC_RESERVED) != 0};
        });
    return found;
}

}  // namespace savi::test
