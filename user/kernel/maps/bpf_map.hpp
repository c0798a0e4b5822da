// A typed view of a BPF map.
#pragma once

#include <bpf/bpf.h>

#include <array>
#include <cerrno>
#include <cstdint>
#include <optional>
#include <vector>

namespace savi {

/// What the kernel says of a map or program. All zero for a bad descriptor.
template <class Info>
Info bpf_info(int fd) {
    Info info{};
    __u32 size = sizeof(info);
    bpf_obj_get_info_by_fd(fd, &info, &size);
    return info;
}

/// A map's descriptor, which it does not own, and how many bytes the kernel copies for a key and a value.
struct MapHandle {
    MapHandle() = default;
    explicit MapHandle(int map) : fd(map) {
        const auto info = bpf_info<bpf_map_info>(map);
        key_size = info.key_size;
        if (info.type != BPF_MAP_TYPE_PERCPU_HASH && info.type != BPF_MAP_TYPE_PERCPU_ARRAY)
            value_size = info.value_size;
    }

    int fd = -1;
    std::size_t key_size = 0;
    /// Zero if it depends on the number of CPUs.
    std::size_t value_size = 0;
};

/// A map with another size of key looks empty. With another size of value, only keys() and erase() work.
template <class Key, class Value>
class BpfMap {
public:
    explicit BpfMap(const MapHandle& map)
        : keys_fd_(map.key_size == sizeof(Key) ? map.fd : -1),
          fd_(map.value_size == sizeof(Value) ? keys_fd_ : -1) {}

    [[nodiscard]] bool is_readable() const { return fd_ >= 0; }
    [[nodiscard]] std::optional<Value> find(const Key& key) const {
        Value value{};
        return bpf_map_lookup_elem(fd_, &key, &value) == 0 ? std::optional(value) : std::nullopt;
    }
    /// Reads and erases in one step.
    [[nodiscard]] std::optional<Value> take(const Key& key) const {
        Value value{};
        return bpf_map_lookup_and_delete_elem(fd_, &key, &value) == 0 ? std::optional(value) : std::nullopt;
    }
    /// On failure errno tells why.
    [[nodiscard]] bool put(const Key& key, const Value& value, __u64 flags = BPF_ANY) const {
        return bpf_map_update_elem(fd_, &key, &value, flags) == 0;
    }
    void erase(const Key& key) const { bpf_map_delete_elem(keys_fd_, &key); }

    [[nodiscard]] std::vector<Key> keys() const {
        std::vector<Key> result;
        for (Key key{}; bpf_map_get_next_key(keys_fd_, result.empty() ? nullptr : &result.back(), &key) == 0;)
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

private:
    int keys_fd_;
    int fd_;
};

}  // namespace savi
