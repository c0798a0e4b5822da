// Puts together what the wire and the kernel know of UDP-Lite.
#pragma once

#include "api/commands/command.hpp"
#include "api/feature.hpp"
#include "features/senders.hpp"
#include "features/udplite/config.hpp"
#include "features/udplite/maps.hpp"
#include "features/udplite/sockets.hpp"

namespace savi::udplite {

class UdpLite : public Feature {
public:
    static std::vector<api::Command> commands();

    explicit UdpLite(const FeatureContext& context)
        : service_(context.service),
          maps_(context.programs),
          senders_(context.programs, SAVI_CHECK_UDPLITE) {}

    void configure(const Config& config) override;
    bool on_packet(const PacketEvent& event, const Port& port) override;
    void on_ports_changed() override;
    void explain_drop(const PacketEvent& event, DropSample& sample) const override;
    void advance(Time now) override;
    [[nodiscard]] Time next_due() const override { return due_; }

    void add_health(Health& health) const override;
    void add_losses(NamedLosses& named, const Losses& kernel) const override;
    mib::Module standard_mib() override;
    std::vector<mib::Table> own_tables() override;

    /// Brings it up to date. The reference holds until the next call.
    const Report& report();
    [[nodiscard]] const Senders& senders() const { return senders_; }

private:
    void refresh_soon() { due_ = std::min(due_, fresh_until_); }
    void refresh();

    const Service& service_;
    UdpLiteMaps maps_;
    Senders senders_;
    UdpLiteSockets sockets_;
    Endpoints endpoints_;
    Report report_;
    /// To list the sockets walks every open file of the host. It may take a tenth of the time at most.
    Time fresh_until_;
    Time due_ = never;
    std::string warning_;
    std::string error_;
};

}  // namespace savi::udplite
