// The bindings that a change has taken away, whether it was asked to or not.
#pragma once

#include "core/model.hpp"
#include "core/model/event.hpp"

namespace savi {

struct Removals {
    static constexpr std::size_t most_named = 64;

    std::size_t count = 0;
    std::vector<BindingSnapshot> named;

    /// The model is that after the log.
    void note(std::span<const LogEntry> log, const Model& model);
    void add(const Removals& other);
};

}  // namespace savi
