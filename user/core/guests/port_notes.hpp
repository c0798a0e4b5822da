// The notes on ports. Storage only: each change goes to the store.
#pragma once

#include <ranges>

#include "core/model/effects.hpp"

namespace savi {

class PortNotes {
public:
    explicit PortNotes(Effects& effects) : effects_(effects) {}

    void restore(const PortNote& note) { notes_.insert_or_assign(note.key(), note); }
    void put(const PortNote& note) {
        if (std::exchange(notes_[note.key()], note) != note) effects_.notes.push_back({note});
    }
    void erase(PortNote::Kind kind, const std::string& port) {
        if (auto entry = notes_.extract({kind, port}))
            effects_.notes.push_back({std::move(entry.mapped()), true});
    }

    [[nodiscard]] const PortNote* find(PortNote::Kind kind, const std::string& port) const {
        const auto found = notes_.find({kind, port});
        return found != notes_.end() ? &found->second : nullptr;
    }
    /// Copies, so that the caller may change the notes.
    [[nodiscard]] std::vector<PortNote> of_kind(PortNote::Kind kind) const {
        std::vector<PortNote> result;
        for (auto each = notes_.lower_bound({kind, {}}); each != notes_.end() && each->first.first == kind;
             ++each)
            result.push_back(each->second);
        return result;
    }
    [[nodiscard]] auto all() const { return notes_ | std::views::values; }

private:
    Effects& effects_;
    std::map<PortNote::Key, PortNote> notes_;
};

}  // namespace savi
