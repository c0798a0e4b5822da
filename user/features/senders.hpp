// The senders behind an interface whose packets a check has refused, as the kernel counts them.
#pragma once

#include "api/commands/command.hpp"
#include "core/model/drop_reason.hpp"
#include "core/model/port.hpp"
#include "kernel/maps/programs.hpp"
#include "savi_types.h"

namespace savi {

struct Sender {
    IfIndex interface = IfIndex::none;
    Prefix prefix;
    std::uint64_t packets = 0;
    Time last_seen;
    IpAddress last_source;
    DropReason last_reason = DropReason::malformed;
};

class Senders {
public:
    Senders(const Programs& programs, savi_check check);

    /// The option that `worst` reads.
    static api::Option limit_option();
    /// Those with the most packets first.
    [[nodiscard]] std::vector<Sender> worst(const api::Request& request) const;
    /// Forgets the senders of interfaces that are no longer checked, whose indexes may be used again.
    void prune(const Ports& ports) const;

private:
    [[nodiscard]] bool is_checked(const Port* port) const;

    std::array<BpfMap<savi_sender_key, savi_sender>, 2> maps_;
    savi_check check_;
};

/// The fields that both checks show.
Json sender_view(const Sender& sender, const Ports& ports);

}  // namespace savi
