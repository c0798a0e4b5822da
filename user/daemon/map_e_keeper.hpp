// Keeps each interface's MAP domain, from the configuration and from DHCPv6, in the maps.
#pragma once

#include "datapath/copy_ring.hpp"
#include "datapath/map_e_maps.hpp"
#include "settings/service.hpp"
#include "store/store.hpp"

namespace savi {

class MapEKeeper {
public:
    MapEKeeper(const Config& config, const Ports& ports, MapEMaps maps, Store& store)
        : config_(config), ports_(ports), maps_(std::move(maps)), store_(store) {}

    void restore(map_e::Provisions provisions);
    /// The configuration or the ports have changed.
    void mark_stale() { stale_ = true; }
    void sync();
    void on_copy(const Copy& copy, const Port& port);
    void advance(Time now);
    [[nodiscard]] Time next_due() const { return std::min(tidy_at_, provisioning_.next_due()); }

    [[nodiscard]] const map_e::Domains& domains() const { return domains_; }
    [[nodiscard]] const map_e::Provisions& provisions() const { return provisioning_.provisions(); }
    void add_to(Health& health) const;

private:
    template <class Step>
    void provision(Step step);

    const Config& config_;
    const Ports& ports_;
    MapEMaps maps_;
    Store& store_;
    map_e::Provisioning provisioning_;
    map_e::Domains domains_;
    bool stale_ = true;
    bool installed_ = false;
    Time tidy_at_ = never;
    std::string error_;
    std::map<std::string, std::string> discarded_;
};

}  // namespace savi
