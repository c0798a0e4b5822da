// A value that is costly to make, for a reader that asks very often.
#pragma once

#include <algorithm>
#include <functional>

#include "util/time.hpp"

namespace savi {

/// It is made anew so seldom that this takes a twentieth of the time at most.
template <class Value>
class Recent {
public:
    explicit Recent(std::function<Value()> make) : make_(std::move(make)) {}

    /// The reference holds until the next call.
    const Value& get() {
        if (const auto start = BootClock::now(); start >= fresh_until_) {
            value_ = make_();
            fresh_until_ = start + 20 * (BootClock::now() - start);
        }
        return value_;
    }

private:
    std::function<Value()> make_;
    Value value_;
    Time fresh_until_;
};

}  // namespace savi
