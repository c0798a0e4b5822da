// Hands a model's ports and effects to the product's writers of the maps, simulated or real.
#pragma once

#include "core/model.hpp"
#include "kernel/maps/mac_maps.hpp"
#include "kernel/maps/maps.hpp"

namespace savi::test {

class MapWriter {
public:
    explicit MapWriter(const Programs& programs) : maps(programs), macs(programs), programs_(programs) {}

    /// Throws if a map refuses an entry.
    void write(const Model& model, const Effects& effects);
    void put_port(const Model& model, const Port& port) const;
    [[nodiscard]] std::map<FixedMac, FixedMacUse> fixed_macs() const;

    const Maps maps;
    const MacMaps macs;

private:
    const Programs& programs_;
    std::map<IfIndex, Port> written_;
    Snooping snooping_;
};

}  // namespace savi::test
