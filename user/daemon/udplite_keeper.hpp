// Puts together what the wire and the kernel know of UDP-Lite.
#pragma once

#include "datapath/udplite_maps.hpp"
#include "datapath/udplite_sockets.hpp"
#include "settings/service.hpp"

namespace savi {

class UdpLiteKeeper {
public:
    explicit UdpLiteKeeper(UdpLiteMaps maps) : maps_(maps) {}

    void configure(const UdpLiteSection& section);
    /// Its socket may close soon, so the flow is matched as early as the pace allows.
    void on_new_flow();
    void advance(Time now);
    [[nodiscard]] Time next_due() const { return due_; }

    const udplite::Report& report();
    void add_to(Health& health) const;

private:
    void refresh();

    UdpLiteMaps maps_;
    UdpLiteSockets sockets_;
    udplite::Endpoints endpoints_;
    udplite::Report report_;
    /// To list the sockets walks every open file of the host. It may take a tenth of the time at most.
    Time fresh_until_;
    Time due_ = never;
    std::string warning_;
    std::string error_;
};

}  // namespace savi
