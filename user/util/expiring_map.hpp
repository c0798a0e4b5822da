// An ordered map whose entries each fall due at some time.
#pragma once

#include <map>
#include <memory_resource>
#include <optional>
#include <set>
#include <utility>

#include "util/time.hpp"

namespace savi {

template <class Key, class Value>
class ExpiringMap {
public:
    struct Entry {
        Value value;
        Time due;
    };

    ExpiringMap() = default;
    explicit ExpiringMap(std::pmr::memory_resource* memory) : entries_(memory), order_(memory) {}

    Value& put(const Key& key, Value value, Time due) {
        erase(key);
        order_.emplace(due, key);
        return entries_.emplace(key, Entry{std::move(value), due}).first->second.value;
    }

    Value* find(const Key& key) {
        const auto found = entries_.find(key);
        return found == entries_.end() ? nullptr : &found->second.value;
    }

    [[nodiscard]] const Value* find(const Key& key) const {
        const auto found = entries_.find(key);
        return found == entries_.end() ? nullptr : &found->second.value;
    }

    void reschedule(const Key& key, Time due) {
        Time& current = entries_.at(key).due;
        order_.erase({current, key});
        order_.emplace(current = due, key);
    }

    void erase(const Key& key) {
        const auto found = entries_.find(key);
        if (found == entries_.end()) return;
        order_.erase({found->second.due, key});
        entries_.erase(found);
    }

    /// The key that is due first, if its time has come. The caller erases or reschedules it.
    [[nodiscard]] std::optional<Key> first_due(Time now) const {
        if (order_.empty() || order_.begin()->first > now) return std::nullopt;
        return order_.begin()->second;
    }

    void erase_due(Time now) {
        while (const auto key = first_due(now)) erase(*key);
    }

    [[nodiscard]] Time next_due() const { return order_.empty() ? never : order_.begin()->first; }
    /// For entries that need not go on time: one timer a second then serves them all.
    [[nodiscard]] Time next_sweep() const { return after(next_due(), std::chrono::seconds(1)); }
    [[nodiscard]] const std::pmr::map<Key, Entry>& entries() const { return entries_; }

private:
    std::pmr::map<Key, Entry> entries_;
    std::pmr::set<std::pair<Time, Key>> order_;
};

}  // namespace savi
