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

    /// Reads all entries first, so the visitor may change the map.
    template <class Visit>
    void for_each(Visit visit) const {
        constexpr __u32 batch = 256;  // far more than a hash bucket holds, which must fit whole
        std::vector<Key> found;
        std::vector<Value> values;
        std::array<std::uint8_t, sizeof(Key) + sizeof(__u32)>
            cursor{};  // a bucket number or a key, by map type
        for (int status = 0; status == 0;) {
            const auto before = found.size();
            found.resize(before + batch);
            values.resize(before + batch);
            __u32 count = batch;
            status = bpf_map_lookup_batch(fd_, before == 0 ? nullptr : cursor.data(), cursor.data(),
                                          &found[before], &values[before], &count, nullptr);
            found.resize(before + (status == 0 || status == -ENOENT ? count : 0));
        }
        for (std::size_t i = 0; i < found.size(); ++i) visit(found[i], values[i]);
    }

private:
    int fd_;
};

}  // namespace savi
