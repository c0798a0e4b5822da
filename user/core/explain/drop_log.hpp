// The latest samples of refused frames.
#pragma once

#include <deque>
#include <map>

#include <variant>
#include "core/model/counters.hpp"
#include "core/model/guest.hpp"
#include "net/bytes.hpp"
#include "util/time.hpp"

namespace savi {

struct DropSample {
    Time time;
    std::string port;
    Vlan vlan;
    MacAddress mac;
    /// The address that caused the drop, or else the frame's source.
    std::optional<IpAddress> address;
    DropReason reason = DropReason::unbound_source;
    std::string explanation;
    /// Monitor mode let the frame pass.
    bool monitor = false;
    /// The frame's first bytes, and its full length.
    Bytes frame;
    std::size_t length = 0;
    GuestLabel guest;
    /// Set where one port leads to many senders, as to the CEs of a border relay.
    std::optional<Prefix> sender;
    /// What the explanation says, by name, for programs.
    std::vector<std::pair<std::string_view, std::variant<std::string, std::uint32_t>>> details;
};

class DropLog {
public:
    /// Counts up from 1.
    enum class Serial : std::uint64_t { none = 0 };

    /// A port that floods evicts only its own samples, and so does a sender behind it.
    static constexpr std::size_t most_per_port = 64;
    static constexpr std::size_t most = 4096;

    /// Each subscriber of a trunk counts as a port.
    void add(DropSample sample, std::optional<Vlan> subscriber = std::nullopt);
    [[nodiscard]] const std::map<Serial, DropSample>& samples() const { return samples_; }

private:
    struct OfPort {
        Serial serial;
        std::optional<Prefix> sender;
    };

    using Queue = std::pair<std::string, std::optional<Vlan>>;

    void forget_one_of(const Queue& queue);

    std::map<Serial, DropSample> samples_;
    std::map<Queue, std::deque<OfPort>> by_port_;
    Serial last_ = Serial::none;
};

}  // namespace savi
