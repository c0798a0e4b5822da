// The values that a walk will ask for next. The master agent asks for one at a time, and each visit to the
// model's thread costs more than many values do.
#pragma once

#include <map>

#include "api/status/mib.hpp"

namespace savi::mib {

class ReadAhead {
public:
    /// No value is served that is older.
    static constexpr Duration longest_reuse = std::chrono::milliseconds(10);

    /// The variable that follows, if it has been read ahead.
    std::optional<Variable> take(const Oid& after, Time now);
    /// Reads what follows, for a moment at most. On the model's thread.
    void fill(const Module& module, Oid after);
    void clear() { following_.clear(); }

private:
    struct Entry {
        Variable variable;
        Time read;
    };

    std::map<Oid, Entry> following_;
};

}  // namespace savi::mib
