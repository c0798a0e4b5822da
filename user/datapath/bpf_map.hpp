// A typed view of a BPF map.
#pragma once

#include <bpf/bpf.h>

#include <optional>
#include <vector>

namespace savi {

template <class Key, class Value>
class BpfMap {
public:
    /// A negative descriptor gives an empty map.
    explicit BpfMap(int fd) : fd_(fd) {}

    [[nodiscard]] std::optional<Value> find(const Key& key) const {
        Value value{};
        if (bpf_map_lookup_elem(fd_, &key, &value) != 0) return std::nullopt;
        return value;
    }
    /// On failure errno tells why.
    [[nodiscard]] bool put(const Key& key, const Value& value) const {
        return bpf_map_update_elem(fd_, &key, &value, BPF_ANY) == 0;
    }
    void erase(const Key& key) const { bpf_map_delete_elem(fd_, &key); }

    [[nodiscard]] std::vector<Key> keys() const {
        std::vector<Key> result;
        for (Key key{}; bpf_map_get_next_key(fd_, result.empty() ? nullptr : &result.back(), &key) == 0;)
            result.push_back(key);
        return result;
    }

    template <class Visit>
    void for_each(Visit visit) const {
        for (const auto& key : keys())
            if (const auto value = find(key)) visit(key, *value);
    }

private:
    int fd_;
};

}  // namespace savi
