// What savi does besides validating sources. The daemon and the front ends know a feature only by this.
#pragma once

#include "api/host_option.hpp"
#include "api/mib.hpp"
#include "api/service.hpp"

namespace savi {

class Programs;
struct PacketEvent;

struct FeatureContext {
    const Service& service;
    const Programs& programs;
    std::function<void(mib::Notification)> notify;
    /// To be called when the feature's host options have changed.
    std::function<void()> store;
};

struct Gauge {
    struct Sample {
        /// Empty for the whole host.
        std::string port;
        std::size_t value = 0;
    };

    /// Without "savi_".
    std::string_view name;
    std::string_view help;
    std::vector<Sample> samples;
};

/// All of it runs on the thread that owns the model.
class Feature {
public:
    Feature() = default;
    Feature(const Feature&) = delete;
    Feature& operator=(const Feature&) = delete;
    virtual ~Feature() = default;

    virtual void restore(const std::vector<HostOption>& /*stored*/) {}
    /// At the start and at each reload.
    virtual void configure(const Config& config) = 0;
    virtual void on_ports_changed() {}
    /// True if the event is one of its own.
    virtual bool on_packet(const PacketEvent& event, const Port& port) = 0;
    virtual void advance(Time now) = 0;
    [[nodiscard]] virtual Time next_due() const = 0;
    /// After each step that may have changed the model, and before new ports are attached.
    virtual void flush_effects() {}

    virtual void add_health(Health& /*health*/) const {}
    virtual void add_host_options(std::vector<HostOption>& /*to_store*/) const {}
    virtual void add_metrics(std::vector<Gauge>& /*metrics*/) const {}
    virtual void add_losses(NamedLosses& /*named*/, const Losses& /*kernel*/) const {}

    /// Its standard MIB.
    virtual mib::Module standard_mib() = 0;
    /// Its part of SAVI-LINUX-MIB, with OIDs that continue from that module's objects.
    virtual std::vector<mib::Table> own_tables() { return {}; }
};

}  // namespace savi
