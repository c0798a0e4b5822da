#include "store/held_records.hpp"

#include <algorithm>

namespace savi {

HeldRecords::HeldRecords(std::initializer_list<HistoryRecord> records) {
    for (const auto& record : records) add(record.snapshot, record.since);
}

std::optional<HeldRecords::Key> HeldRecords::key_of(const BindingSnapshot& snapshot) const {
    const auto id = ids_.find(std::tie(snapshot.port, snapshot.bridge, snapshot.guest, snapshot.circuit));
    if (id == ids_.end()) return std::nullopt;
    return Key{id->second, snapshot.prefix, snapshot.method, snapshot.vlan, snapshot.mac};
}

void HeldRecords::add(const BindingSnapshot& snapshot, WallSecond since) {
    if (const auto key = key_of(snapshot)) return entries_.push_back({*key, since});
    const HolderId id{static_cast<std::uint32_t>(holders_.size())};
    ids_.emplace(holders_.emplace_back(snapshot.port, snapshot.bridge, snapshot.guest, snapshot.circuit), id);
    entries_.push_back({{id, snapshot.prefix, snapshot.method, snapshot.vlan, snapshot.mac}, since});
}

void HeldRecords::sort() {
    if (!std::ranges::is_sorted(entries_, {}, &Entry::key)) std::ranges::sort(entries_, {}, &Entry::key);
    entries_.erase(std::ranges::unique(entries_, {}, &Entry::key).begin(), entries_.end());
}

std::optional<std::size_t> HeldRecords::find(const BindingSnapshot& snapshot) const {
    const auto key = key_of(snapshot);
    const auto found = key ? std::ranges::lower_bound(entries_, *key, {}, &Entry::key) : entries_.end();
    if (found == entries_.end() || found->key != key) return std::nullopt;
    return found - entries_.begin();
}

HistoryRecord HeldRecords::at(std::size_t position) const {
    const auto& [key, since] = entries_.at(position);
    const auto& [port, bridge, guest, circuit] = holders_.at(std::to_underlying(key.holder));
    return {{key.prefix, key.method, port, bridge, key.vlan, key.mac, guest, circuit}, since, {}};
}

}  // namespace savi
