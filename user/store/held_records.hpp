// What is bound at one moment, small enough to hand a million of them to another thread.
#pragma once

#include <map>

#include "core/model/history_record.hpp"

namespace savi {

class HeldRecords {
public:
    HeldRecords() = default;
    HeldRecords(std::initializer_list<HistoryRecord> records);

    void reserve(std::size_t count) { entries_.reserve(count); }
    void add(const BindingSnapshot& snapshot, WallSecond since);
    /// Before the first `find`.
    void sort();
    [[nodiscard]] std::optional<std::size_t> find(const BindingSnapshot& snapshot) const;
    [[nodiscard]] HistoryRecord at(std::size_t position) const;
    [[nodiscard]] std::size_t size() const { return entries_.size(); }

private:
    /// A port, its link, the guest and the circuit, which many records share.
    using Holder = std::tuple<std::string, std::string, GuestLabel, CircuitId>;
    enum class HolderId : std::uint32_t {};
    struct Key {
        HolderId holder{};
        Prefix prefix;
        Method method = Method::manual;
        Vlan vlan;
        MacAddress mac;
        auto operator<=>(const Key&) const = default;
    };
    struct Entry {
        Key key;
        WallSecond since;
    };

    [[nodiscard]] std::optional<Key> key_of(const BindingSnapshot& snapshot) const;

    std::vector<Holder> holders_;
    std::map<Holder, HolderId, std::less<>> ids_;
    std::vector<Entry> entries_;
};

}  // namespace savi
