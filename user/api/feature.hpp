// The interface of a feature besides source validation. The daemon and the front ends use nothing else of it.
#pragma once

#include "api/service.hpp"
#include "api/status/mib.hpp"
#include "core/model/host_option.hpp"

namespace savi {

class Programs;
struct PacketEvent;

struct FeatureContext {
    const Service& service;
    const Programs& programs;
    std::function<void(mib::Notification)> notify;
    /// Stores the feature's host options. Call it when they change.
    std::function<void()> store;
};

struct Gauge {
    struct Sample {
        /// Empty for a host-wide value.
        std::string port;
        std::size_t value = 0;
    };

    /// Without the prefix "savi_".
    std::string_view name;
    std::string_view help;
    std::vector<Sample> samples;
};

/// Every method runs on the model's thread.
class Feature {
public:
    Feature() = default;
    Feature(const Feature&) = delete;
    Feature& operator=(const Feature&) = delete;
    virtual ~Feature() = default;

    virtual void restore(const std::vector<HostOption>& /*stored*/) {}
    /// Called at startup and at each reload.
    virtual void configure(const Config& config) = 0;
    virtual void on_ports_changed() {}
    /// Returns true if the feature consumed the event.
    virtual bool on_packet(const PacketEvent& event, const Port& port) = 0;
    /// Names the sender of a frame that the feature's check has refused, and says what was wrong.
    virtual void explain_drop(const PacketEvent& /*event*/, DropSample& /*sample*/) const {}
    virtual void advance(Time now) = 0;
    [[nodiscard]] virtual Time next_due() const = 0;
    /// Called after each step that may have changed the model, and before new ports are attached.
    virtual void flush_effects() {}

    virtual void add_health(Health& /*health*/) const {}
    virtual void add_host_options(std::vector<HostOption>& /*to_store*/) const {}
    virtual void add_metrics(std::vector<Gauge>& /*metrics*/) const {}
    virtual void add_losses(NamedLosses& /*named*/, const Losses& /*kernel*/) const {}

    /// The MIB that the feature's RFC defines.
    virtual mib::Module standard_mib() = 0;
    /// The feature's tables in SAVI-LINUX-MIB, with OIDs relative to that module's objects.
    virtual std::vector<mib::Table> own_tables() { return {}; }
};

}  // namespace savi
