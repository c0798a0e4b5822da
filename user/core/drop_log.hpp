// The latest samples of refused frames.
#pragma once

#include <deque>
#include <map>

#include "core/counters.hpp"
#include "core/guest.hpp"
#include "net/bytes.hpp"
#include "util/time.hpp"

namespace savi {

struct DropSample {
    Time time;
    std::string port;
    Vlan vlan;
    MacAddress mac;
    /// The address that it was refused for, or else its source.
    std::optional<IpAddress> address;
    DropReason reason = DropReason::unbound_source;
    std::string explanation;
    /// It passed all the same.
    bool monitor = false;
    /// Its start, and the length of the whole.
    Bytes frame;
    std::size_t length = 0;
    GuestLabel guest;
};

class DropLog {
public:
    /// Counts up from 1.
    enum class Serial : std::uint64_t { none = 0 };

    /// So a port that floods pushes out only its own samples.
    static constexpr std::size_t most_per_port = 64;
    static constexpr std::size_t most = 4096;

    void add(DropSample sample);
    [[nodiscard]] const std::map<Serial, DropSample>& samples() const { return samples_; }

private:
    void forget_oldest_of(const std::string& port);

    std::map<Serial, DropSample> samples_;
    std::map<std::string, std::deque<Serial>> by_port_;
    Serial last_ = Serial::none;
};

}  // namespace savi
