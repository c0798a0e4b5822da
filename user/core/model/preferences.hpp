// The [[preference]] sections, found by prefix.
#pragma once

#include <map>
#include <ranges>
#include <set>

#include "core/model/binding.hpp"

namespace savi {

/// RFC 8074 section 6.1.2.2. An empty field matches anything.
struct Preference {
    Prefix prefix;
    std::string bridge;
    std::string port;
    std::optional<MacAddress> mac;
    std::optional<Method> method;
    auto operator<=>(const Preference&) const = default;
};

class Preferences {
public:
    void add(Preference entry) {
        lengths_.insert(entry.prefix.length());
        all_.insert(std::move(entry));
    }

    /// Those whose prefixes contain this one, the longest first.
    [[nodiscard]] std::vector<const Preference*> covering(const Prefix& prefix) const {
        std::vector<const Preference*> found;
        for (auto length = lengths_.lower_bound(prefix.length()); length != lengths_.end(); ++length) {
            const Preference lowest{.prefix = Prefix(prefix.address(), *length)};
            for (auto each = all_.lower_bound(lowest); each != all_.end() && each->prefix == lowest.prefix;
                 ++each)
                found.push_back(&*each);
        }
        return found;
    }

    [[nodiscard]] const std::set<Preference>& all() const { return all_; }
    bool operator==(const Preferences&) const = default;

private:
    std::set<Preference> all_;
    std::set<std::uint8_t, std::greater<>> lengths_;
};

}  // namespace savi
