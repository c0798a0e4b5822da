// A typed view of a BPF map.
#pragma once

#include <bpf/bpf.h>

#include <array>
#include <cerrno>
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

    /// The visitor must not change the map.
    template <class Visit>
    void scan(Visit visit) const {
        constexpr __u32 batch = 256;  // far more than a hash bucket holds, which must fit whole
        std::vector<Key> found(batch);
        std::vector<Value> values(batch);
        // A bucket number or a key, by map type.
        std::array<std::uint8_t, sizeof(Key) + sizeof(__u32)> cursor{};
        void* after = nullptr;
        for (int status = 0; status == 0; after = cursor.data()) {
            __u32 count = batch;
            status =
                bpf_map_lookup_batch(fd_, after, cursor.data(), found.data(), values.data(), &count, nullptr);
            for (__u32 i = 0; i < count && (status == 0 || status == -ENOENT); ++i)
                visit(found[i], values[i]);
        }
    }

    /// Reads all entries first, so the visitor may change the map.
    template <class Visit>
    void for_each(Visit visit) const {
        std::vector<std::pair<Key, Value>> all;
        scan([&](const Key& key, const Value& value) { all.emplace_back(key, value); });
        for (const auto& [key, value] : all) visit(key, value);
    }

private:
    int fd_;
};

}  // namespace savi
