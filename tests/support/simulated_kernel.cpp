#include "support/simulated_kernel.hpp"

#include <bpf/libbpf.h>
#include <sys/mman.h>

#include <algorithm>
#include <cstring>
#include <deque>
#include <unordered_map>

#include "kernel/netlink/interfaces.hpp"
#include "support/native/checks.h"
#include "support/wrap.hpp"
#include "util/log.hpp"

struct mnl_socket;

namespace savi::test {

// The maps' variables in the native object. The programs name a map by its address.
#define SAVI_NATIVE_MAP(name) extern char native_##name __asm__(#name) __attribute__((weak));
#include "native_maps.inc"
#undef SAVI_NATIVE_MAP

namespace {

const void* variable_of(std::string_view map) {
#define SAVI_NATIVE_MAP(name) \
    if (map == #name) return &native_##name;
#include "native_maps.inc"  // NOLINT(readability-duplicate-include)
#undef SAVI_NATIVE_MAP
    return nullptr;
}

/// A map of any type, with one CPU and no limit on its entries.
class SimulatedMap {
public:
    explicit SimulatedMap(const bpf_map* definition)
        : type(bpf_map__type(definition)),
          key_size(bpf_map__key_size(definition)),
          value_size(bpf_map__value_size(definition)),
          slots_(bpf_map__max_entries(definition)) {
        static int last_number = 1 << 30;  // above any real descriptor
        fd = ++last_number;
        if ((bpf_map__map_flags(definition) & BPF_F_MMAPABLE) != 0) {
            file_ = FileDescriptor(memfd_create("map", MFD_CLOEXEC));
            fd = file_.get();
            void* memory = ftruncate(fd, static_cast<off_t>(bytes())) == 0
                               ? mmap(nullptr, bytes(), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0)
                               : MAP_FAILED;
            if (memory == MAP_FAILED) throw std::runtime_error("cannot simulate a map: " + error_text());
            shared_ = {static_cast<char*>(memory), [size = bytes()](char* first) { munmap(first, size); }};
        }
        by_fd()[fd] = this;
    }
    SimulatedMap(const SimulatedMap&) = delete;
    SimulatedMap& operator=(const SimulatedMap&) = delete;
    ~SimulatedMap() { by_fd().erase(fd); }

    /// Null for a descriptor of the real kernel.
    static SimulatedMap* with(int descriptor) {
        const auto found = by_fd().find(descriptor);
        return found != by_fd().end() ? found->second : nullptr;
    }

    void* find(const void* key) {
        if (is_array()) {
            const auto slot = number_in(key);
            if (slot >= slots_) return nullptr;
            if (shared_) return shared_.get() + std::size_t{slot} * value_size;
            return entries.try_emplace(text_of(key), value_size).first->second.data();
        }
        if (type == BPF_MAP_TYPE_LPM_TRIE) return longest_match(text_of(key));
        const auto found = entries.find(text_of(key));
        return found != entries.end() ? found->second.data() : nullptr;
    }

    /// These return 0 or a negative errno.
    int put(const void* key, const void* value, __u64 flags) {
        const bool exists = is_array() || entries.contains(text_of(key));
        if (flags == (exists ? BPF_NOEXIST : BPF_EXIST)) return exists ? -EEXIST : -ENOENT;
        void* place =
            is_array() ? find(key) : entries.try_emplace(text_of(key), value_size).first->second.data();
        if (place == nullptr) return -E2BIG;
        std::memcpy(place, value, value_size);
        return 0;
    }
    int erase(const void* key) { return entries.erase(text_of(key)) != 0 ? 0 : -ENOENT; }
    int read(const void* key, void* value) {
        const void* found = find(key);
        if (found == nullptr) return -ENOENT;
        std::memcpy(value, found, value_size);
        return 0;
    }
    /// A null key asks for the first.
    int next_key(const void* key, void* next) const {
        const auto found = key != nullptr ? entries.upper_bound(text_of(key)) : entries.begin();
        if (found == entries.end()) return -ENOENT;
        std::memcpy(next, found->first.data(), key_size);
        return 0;
    }

    const bpf_map_type type;
    const __u32 key_size;
    const __u32 value_size;
    int fd = -1;
    std::map<std::string, Bytes> entries;
    /// A ring's records, and their reader.
    std::deque<Bytes> records;
    std::function<int(Bytes&)> consumer;

private:
    static std::unordered_map<int, SimulatedMap*>& by_fd() {
        static std::unordered_map<int, SimulatedMap*> maps;
        return maps;
    }
    static __u32 number_in(const void* key) {
        __u32 number = 0;
        std::memcpy(&number, key, sizeof(number));
        return number;
    }
    [[nodiscard]] std::size_t bytes() const { return std::size_t{slots_} * value_size; }
    [[nodiscard]] bool is_array() const {
        return type == BPF_MAP_TYPE_ARRAY || type == BPF_MAP_TYPE_PERCPU_ARRAY;
    }
    [[nodiscard]] std::string text_of(const void* key) const {
        return {static_cast<const char*>(key), key_size};
    }

    void* longest_match(const std::string& key) {
        void* best = nullptr;
        __u32 best_bits = 0;
        for (auto& [each, value] : entries) {
            const auto bits = number_in(each.data());
            if (bits > number_in(key.data()) || bits < best_bits) continue;
            const std::size_t whole = bits / 8;
            if (each.compare(sizeof(bits), whole, key, sizeof(bits), whole) != 0) continue;
            const auto differing = static_cast<__u8>(each[sizeof(bits) + whole] ^ key[sizeof(bits) + whole]);
            if (differing >> (8 - bits % 8) != 0) continue;
            best = value.data();
            best_bits = bits;
        }
        return best;
    }

    __u32 slots_;
    FileDescriptor file_;
    std::shared_ptr<char> shared_;
};

thread_local const SimulatedKernel* current = nullptr;
/// The product's BPF object, which is parsed once and never loaded. It defines the maps.
bpf_object* definitions = nullptr;

Programs load_into(const SimulatedKernel& kernel) {
    const SimulatedKernel::Scope scope(kernel);
    return Programs::load(1).value();
}

}  // namespace

struct SimulatedKernel::State {
    std::map<const bpf_map*, SimulatedMap> maps;
    std::unordered_map<const void*, SimulatedMap*> by_variable;
};

SimulatedKernel::Scope::Scope(const SimulatedKernel& kernel) : outer_(std::exchange(current, &kernel)) {}

SimulatedKernel::Scope::~Scope() {
    current = outer_;
}

SimulatedKernel::SimulatedKernel(const Time& clock)
    : now(clock),
      state(std::make_unique<State>()),
      programs(load_into(*this)),
      ring(EventRing::open(programs).value()) {}

SimulatedKernel::~SimulatedKernel() = default;

bool SimulatedKernel::mac_passes(IfIndex port, const Bytes& frame) const {
    const Scope scope(*this);
    return native_judge_mac(std::to_underlying(port), frame.data(), static_cast<__u32>(frame.size())) == 0;
}

bool SimulatedKernel::owns_source(IfIndex port, const Bytes& frame) const {
    const Scope scope(*this);
    return native_owns_source(std::to_underlying(port), frame.data(), static_cast<__u32>(frame.size())) != 0;
}

namespace {

SimulatedMap& map_at(const void* variable) {
    return *current->state->by_variable.at(variable);
}

/// libbpf returns the error and sets errno too.
int with_errno(int result) {
    if (result < 0) errno = -result;
    return result;
}

std::set<void*> simulated_rings;

}  // namespace

// The helpers of native/bpf/bpf_helpers.h.
extern "C" {
void* simulated_map_lookup_elem(void* map, const void* key) {
    return map_at(map).find(key);
}
long simulated_map_update_elem(void* map, const void* key, const void* value, __u64 flags) {
    return map_at(map).put(key, value, flags);
}
long simulated_map_delete_elem(void* map, const void* key) {
    return map_at(map).erase(key);
}
__u64 simulated_ktime_get_boot_ns() {
    return static_cast<__u64>(current->now.time_since_epoch().count());
}
__u64 simulated_ktime_get_coarse_ns() {
    return simulated_ktime_get_boot_ns();
}
long simulated_ringbuf_output(void* ring, void* data, __u64 size, __u64 /*flags*/) {
    const auto* first = static_cast<const std::uint8_t*>(data);
    map_at(ring).records.emplace_back(first, first + size);
    return 0;
}
__u64 simulated_ringbuf_query(void* ring, __u64 /*flags*/) {
    __u64 waiting = 0;
    for (const auto& record : map_at(ring).records) waiting += record.size();
    return waiting;
}
}

WRAP(bpf_object__open_skeleton, int, bpf_object_skeleton* skeleton, const bpf_object_open_opts* options) {
    if (current == nullptr) return real_bpf_object__open_skeleton(skeleton, options);
    if (definitions == nullptr)
        definitions = bpf_object__open_mem(skeleton->data, skeleton->data_sz, nullptr);
    *skeleton->obj = definitions;
    for (int i = 0; i < skeleton->map_cnt; ++i) {
        // The skeleton's generator may know a longer record than this libbpf.
        const auto* map = reinterpret_cast<const bpf_map_skeleton*>(
            reinterpret_cast<const char*>(skeleton->maps) + std::ptrdiff_t{i} * skeleton->map_skel_sz);
        *map->map = bpf_object__find_map_by_name(definitions, map->name);
    }
    return 0;
}

WRAP(bpf_object__load_skeleton, int, bpf_object_skeleton* skeleton) {
    if (*skeleton->obj != definitions) return real_bpf_object__load_skeleton(skeleton);
    auto& [maps, by_variable] = *current->state;
    for (bpf_map* map = nullptr; (map = bpf_object__next_map(definitions, map)) != nullptr;)
        by_variable[variable_of(bpf_map__name(map))] = &maps.try_emplace(map, map).first->second;
    return 0;
}

WRAP(bpf_object__destroy_skeleton, void, bpf_object_skeleton* skeleton) {
    if (skeleton != nullptr && skeleton->obj != nullptr && *skeleton->obj == definitions)
        *skeleton->obj = nullptr;
    real_bpf_object__destroy_skeleton(skeleton);
}

WRAP(bpf_map__fd, int, const bpf_map* map) {
    return current != nullptr ? current->state->maps.at(map).fd : real_bpf_map__fd(map);
}

/// Each map is pinned under its name. One with a real descriptor is left out, since the caller closes it.
WRAP(bpf_obj_get, int, const char* path) {
    if (current == nullptr) return real_bpf_obj_get(path);
    const auto name = std::filesystem::path(path).filename().string();
    const bpf_map* map = bpf_object__find_map_by_name(definitions, name.c_str());
    if (map == nullptr || (bpf_map__map_flags(map) & BPF_F_MMAPABLE) != 0) return with_errno(-ENOENT);
    return current->state->maps.at(map).fd;
}

WRAP(bpf_obj_get_info_by_fd, int, int fd, void* info, __u32* size) {
    const auto* map = SimulatedMap::with(fd);
    if (map == nullptr) return fd < 0 ? with_errno(-EBADF) : real_bpf_obj_get_info_by_fd(fd, info, size);
    auto& about = *static_cast<bpf_map_info*>(info);
    about.type = map->type;
    about.key_size = map->key_size;
    about.value_size = map->value_size;
    return 0;
}

WRAP(bpf_map_lookup_elem, int, int fd, const void* key, void* value) {
    auto* map = SimulatedMap::with(fd);
    return map != nullptr ? with_errno(map->read(key, value)) : real_bpf_map_lookup_elem(fd, key, value);
}

WRAP(bpf_map_update_elem, int, int fd, const void* key, const void* value, __u64 flags) {
    auto* map = SimulatedMap::with(fd);
    return map != nullptr ? with_errno(map->put(key, value, flags))
                          : real_bpf_map_update_elem(fd, key, value, flags);
}

WRAP(bpf_map_delete_elem, int, int fd, const void* key) {
    auto* map = SimulatedMap::with(fd);
    return map != nullptr ? with_errno(map->erase(key)) : real_bpf_map_delete_elem(fd, key);
}

WRAP(bpf_map_get_next_key, int, int fd, const void* key, void* next) {
    const auto* map = SimulatedMap::with(fd);
    return map != nullptr ? with_errno(map->next_key(key, next)) : real_bpf_map_get_next_key(fd, key, next);
}

WRAP(bpf_map_lookup_batch, int, int fd, void* after, void* last, void* keys, void* values, __u32* count,
     const bpf_map_batch_opts* options) {
    auto* map = SimulatedMap::with(fd);
    if (map == nullptr) return real_bpf_map_lookup_batch(fd, after, last, keys, values, count, options);
    for (const auto most = std::exchange(*count, 0); *count < most; ++*count, after = last) {
        if (map->next_key(after, last) != 0) return with_errno(-ENOENT);
        std::memcpy(static_cast<char*>(keys) + std::size_t{*count} * map->key_size, last, map->key_size);
        map->read(last, static_cast<char*>(values) + std::size_t{*count} * map->value_size);
    }
    return 0;
}

WRAP(ring_buffer__new, void*, int fd, ring_buffer_sample_fn on_record, void* context,
     const ring_buffer_opts* options) {
    auto* map = SimulatedMap::with(fd);
    if (map == nullptr) return real_ring_buffer__new(fd, on_record, context, options);
    map->consumer = [=](Bytes& record) { return on_record(context, record.data(), record.size()); };
    return *simulated_rings.insert(map).first;
}

WRAP(ring_buffer__consume, int, void* ring) {
    if (!simulated_rings.contains(ring)) return real_ring_buffer__consume(ring);
    auto& map = *static_cast<SimulatedMap*>(ring);
    int count = 0;
    for (; !map.records.empty(); ++count) {
        auto record = std::move(map.records.front());
        map.records.pop_front();
        if (const int error = map.consumer(record); error < 0) return with_errno(error);
    }
    return count;
}

WRAP(ring_buffer__free, void, ring_buffer* ring) {
    if (simulated_rings.erase(ring) == 0) real_ring_buffer__free(ring);
}

WRAP_AS(_ZN4savi9BootClock3nowEv, boot_clock, Time, void) {
    return current != nullptr ? current->now : real_boot_clock();
}

WRAP_AS(_ZNSt6chrono3_V212steady_clock3nowEv, steady_clock, std::chrono::steady_clock::time_point, void) {
    return current != nullptr ? std::chrono::steady_clock::time_point(current->now.time_since_epoch())
                              : real_steady_clock();
}

WRAP_AS(_ZN4savi13read_peer_macERKNS_9InterfaceE, read_peer_mac, std::optional<MacAddress>,
        const Interface& veth) {
    return current != nullptr ? current->devices.at(veth.index) : real_read_peer_mac(veth);
}

WRAP_AS(_ZN4savi3log5writeENS0_5LevelESt17basic_string_viewIcSt11char_traitsIcEE, log_write, void,
        log::Level level, std::string_view text) {
    if (current == nullptr) real_log_write(level, text);
}

WRAP(if_indextoname, char*, unsigned index, char* name) {
    if (current == nullptr) return real_if_indextoname(index, name);
    errno = ENXIO;
    return current->devices.contains(IfIndex{index}) ? name : nullptr;
}

WRAP(mnl_socket_open2, mnl_socket*, int bus, int flags) {
    if (current == nullptr) return real_mnl_socket_open2(bus, flags);
    errno = EPROTONOSUPPORT;
    return nullptr;
}

}  // namespace savi::test
