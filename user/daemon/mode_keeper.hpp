// Ends trials, and tells the managers' hooks of a mode that is not the file's.
#pragma once

#include "api/service.hpp"
#include "util/worker.hpp"

namespace savi {

/// The changes that remove the trials that are over, and a mode that the file has come to have too.
Overrides outdated_modes(const Settings& settings, Time now);

class ModeKeeper {
public:
    ModeKeeper(Service& service, Worker& disk) : service_(service), disk_(disk) {}

    void advance(Time now);
    [[nodiscard]] Time next_due() const;

private:
    void write_note();

    Service& service_;
    Worker& disk_;
    /// Unset until it has been written or removed.
    std::optional<std::optional<Mode>> noted_;
    bool is_waiting_ = false;
};

}  // namespace savi
