// Keeps each interface's MAP domain, from the configuration and from DHCPv6, in the maps.
#pragma once

#include "api/commands/command.hpp"
#include "api/feature.hpp"
#include "features/map_e/config.hpp"
#include "features/map_e/maps.hpp"
#include "features/map_e/provisioning.hpp"
#include "features/senders.hpp"

namespace savi::map_e {

class MapE : public Feature {
public:
    static std::vector<api::Command> commands();

    explicit MapE(const FeatureContext& context)
        : context_(context), maps_(context.programs), senders_(context.programs, SAVI_CHECK_MAP_E) {}

    void restore(const std::vector<HostOption>& stored) override;
    void configure(const Config& /*config*/) override { stale_ = true; }
    void on_ports_changed() override { stale_ = true; }
    bool on_packet(const PacketEvent& event, const Port& port) override;
    void explain_drop(const PacketEvent& event, DropSample& sample) const override;
    void advance(Time now) override;
    [[nodiscard]] Time next_due() const override { return std::min(tidy_at_, provisioning_.next_due()); }
    void flush_effects() override;

    void add_health(Health& health) const override;
    void add_host_options(std::vector<HostOption>& to_store) const override;
    void add_metrics(std::vector<Gauge>& metrics) const override;
    mib::Module standard_mib() override;

    [[nodiscard]] const Domains& domains() const { return domains_; }
    [[nodiscard]] const Senders& senders() const { return senders_; }
    /// The CE that has this address, by the rules of that interface.
    [[nodiscard]] std::optional<Match> ce_at(IfIndex interface, const IpAddress& source) const;

private:
    [[nodiscard]] const Sections& sections() const {
        return context_.service.settings().config.feature<Sections>();
    }
    [[nodiscard]] const Ports& ports() const { return context_.service.model().ports(); }
    [[nodiscard]] const Provisions& provisions() const { return provisioning_.provisions(); }
    template <class Step>
    void provision(Step step);

    FeatureContext context_;
    MapEMaps maps_;
    Senders senders_;
    Provisioning provisioning_;
    Domains domains_;
    bool stale_ = true;
    bool installed_ = false;
    Time tidy_at_ = never;
    std::string error_;
    std::map<std::string, std::string> discarded_;
    /// Warnings about learned rules that overlap those of the file as it is now.
    std::vector<std::string> unused_options_;
};

/// The two counters of RFC 8389 section 4.1.2.
std::uint64_t invalid_packets(const Service& service, IfIndex interface, DropCategory category);

}  // namespace savi::map_e
