#include "kernel/maps/programs.hpp"

#include <bpf/libbpf.h>
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <linux/magic.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/utsname.h>

#include <algorithm>
#include <cstdarg>

#include "kernel/maps/port_cache.hpp"
#include "net/interface_name.hpp"
#include "savi.skel.h"
#include "savi_types.h"
#include "util/log.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

namespace fs = std::filesystem;

struct PinnedMap {
    MapName key;
    const char* plain_name;
    const char* pin = plain_name;
    const char* name = plain_name;
};

#define SAVI_PINNED_MAP(map, ...) PinnedMap{.key = MapName::map, .plain_name = #map, __VA_ARGS__},
constexpr std::array pinned_maps{SAVI_PINNED_MAPS(SAVI_PINNED_MAP)};
/// Each start fills these anew. Programs read only those of their own savid, so they need no version.
constexpr std::array never_reused{MapName::ports, MapName::clients, MapName::map_e_domains,
                                  MapName::map_e_rules};
/// Layout 2 has the first version of each map, and lacks only port_states.
constexpr std::array<__u64, 2> readable_layouts{2, SAVI_LAYOUT_VERSION};
/// Counters survive in any layout.
constexpr std::array in_every_layout{MapName::counters, MapName::losses, MapName::udplite_counts};
constexpr const char* instance_pin = "instance";
constexpr const char* staging_pin = "incoming";

std::string& libbpf_messages() {
    static std::string messages;
    return messages;
}

/// Keeps the end of the warnings, which for a refused program is the verifier's reason.
int collect_message(libbpf_print_level level, const char* format, va_list arguments) {
    constexpr std::size_t kept = 2000;
    char* text = nullptr;
    if (level != LIBBPF_WARN || vasprintf(&text, format, arguments) < 0) return 0;
    const std::unique_ptr<char, decltype(&free)> owner(text, &free);
    auto& messages = libbpf_messages().append(text);
    messages.erase(0, messages.size() - std::min(messages.size(), kept));
    return 0;
}

const char* name_of(Program program) {
    constexpr std::array names{"savi_xdp", "savi_tc", "savi_after_xdp", "savi_to_port", "savi_from_host"};
    return names.at(std::to_underlying(program));
}

std::vector<const char*> pin_names() {
    std::vector<const char*> names{instance_pin};
    for (const auto& map : pinned_maps) names.push_back(map.pin);
    for (const auto program : all_programs) names.push_back(name_of(program));
    return names;
}

std::string_view version_in(std::string_view name) {
    return name.substr(std::min(name.rfind("_v"), name.size()));
}

__u64 netns_cookie() {
    const FileDescriptor probe(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
    __u64 cookie = 0;
    socklen_t size = sizeof(cookie);
    getsockopt(probe.get(), SOL_SOCKET, SO_NETNS_COOKIE, &cookie, &size);
    return cookie;
}

bool same_shape(const bpf_map* wanted, const bpf_map_info& info) {
    return info.type == bpf_map__type(wanted) && info.max_entries == bpf_map__max_entries(wanted) &&
           info.map_flags == bpf_map__map_flags(wanted);
}

std::string explain_load_failure(int error) {
    if (error == EPERM)
        return "the kernel refused to load BPF programs: run savid as root, or give it CAP_BPF, CAP_PERFMON, "
               "CAP_NET_ADMIN and CAP_NET_RAW";
    if (error == ENOMEM)
        return "the kernel has no memory for the maps: lower daemon.capacity, or free memory";
    utsname system{};
    uname(&system);
    return fmt::format(
        "this kernel ({}) cannot run the BPF programs ({}): savi needs Linux 6.1 or later with "
        "CONFIG_BPF_SYSCALL "
        "and CONFIG_BPF_JIT. {}",
        std::begin(system.release), error_text(error), take_libbpf_messages());
}

Result<> replace_pin(int fd, const fs::path& path) {
    const auto staged = path.parent_path() / staging_pin;
    unlink(staged.c_str());
    if (bpf_obj_pin(fd, staged.c_str()) != 0 || rename(staged.c_str(), path.c_str()) != 0)
        return Failure(fmt::format("cannot pin {}: {}", path.string(), error_text()));
    return {};
}

}  // namespace

Pins::Pins(fs::path directory) : directory_(std::move(directory)) {
    libbpf_set_print(collect_message);
    const auto open = [&](const char* name) {
        return FileDescriptor(bpf_obj_get((directory_ / name).c_str()));
    };
    const auto instance =
        BpfMap<__u32, savi_instance>(MapHandle(open(instance_pin).get())).find(0).value_or(savi_instance{});
    of_this_namespace_ = instance.netns_cookie == netns_cookie();
    const bool knows_layout = std::ranges::count(readable_layouts, instance.layout_version) != 0;
    for (const auto& [key, plain_name, pin, name] : pinned_maps) {
        auto map = open(pin);
        if (!map) continue;
        const auto info = bpf_info<bpf_map_info>(map.get());
        if (of_this_namespace_ && (knows_layout || std::ranges::count(in_every_layout, key) != 0) &&
            version_in(std::begin(info.name)) == version_in(name))
            readable_.at(std::to_underlying(key)) = MapHandle(map.get());
        if (key == MapName::ports && of_this_namespace_) ports_ = MapHandle(map.get());
        maps_.emplace(key, std::move(map));
    }
}

std::set<IfIndex> Pins::ports() const {
    auto keys = BpfMap<IfIndex, savi_port>(ports_).keys();
    std::erase_if(keys, std::bind_front(&Pins::has_forgotten, this));
    return {keys.begin(), keys.end()};
}

std::map<std::string, IfIndex> Pins::port_names() const {
    std::map<std::string, IfIndex> names;
    if (ports_.value_size < sizeof(savi_port::name)) return names;
    std::string value(ports_.value_size, 0);
    for (const auto index : ports())
        if (bpf_map_lookup_elem(ports_.fd, &index, value.data()) == 0)
            names[name_from_kernel(value.substr(0, std::min(value.find('\0'), sizeof(savi_port::name))))] =
                index;
    return names;
}

std::map<ProgramId, FileDescriptor> Pins::programs() const {
    std::map<ProgramId, FileDescriptor> found;
    for (const auto pinned : all_programs) {
        FileDescriptor program(bpf_obj_get((directory_ / name_of(pinned)).c_str()));
        const ProgramId id{bpf_info<bpf_prog_info>(program.get()).id};
        if (program) found.emplace(id, std::move(program));
    }
    return found;
}

bool Pins::are_complete(const fs::path& directory) {
    return std::ranges::all_of(
        pin_names(), [&](const char* name) { return access((directory / name).c_str(), F_OK) == 0; });
}

Result<> Pins::remove() const {
    auto names = pin_names();
    names.push_back(staging_pin);
    for (const char* name : names)
        if (const auto path = directory_ / name; unlink(path.c_str()) != 0 && errno != ENOENT)
            return Failure(fmt::format("cannot remove {}: {}", path.string(), error_text()));
    rmdir(directory_.c_str());
    return {};
}

Result<Programs> Programs::load(std::size_t capacity, const Pins* earlier) {
    libbpf_set_print(collect_message);
    Programs programs;
    programs.skeleton_ = {savi_bpf__open(), savi_bpf__destroy};
    savi_bpf* skeleton = programs.skeleton_.get();
    if (skeleton == nullptr) return Failure(explain_load_failure(errno));

    const auto entries = static_cast<__u32>(capacity);
    bpf_map__set_max_entries(skeleton->maps.bindings4, entries);
    bpf_map__set_max_entries(skeleton->maps.bindings6, entries);
    // A lease has up to two identities, and so has a dormant one, of which there are as many.
    bpf_map__set_max_entries(skeleton->maps.clients, 4 * entries);
    // Beside those of the bindings, there are this host's own MACs and those that have no binding.
    bpf_map__set_max_entries(skeleton->maps.macs, entries + 8 * SAVI_MAX_PORTS);
    bpf_map__set_max_entries(skeleton->maps.fixed_macs,
                             std::min<__u32>(entries, 1U << 16U) + 8 * SAVI_MAX_PORTS);
    bpf_map__set_max_entries(skeleton->maps.prefix_index, entries);
    // Older kernels refuse to replace an entry of a full trie.
    bpf_map__set_max_entries(skeleton->maps.prefixes, entries + 1);
    std::vector<bpf_map*> maps;
    std::vector<std::string_view> unreadable;
    for (const auto& [key, plain_name, pin, name] : pinned_maps) {
        bpf_map* map = maps.emplace_back(bpf_object__find_map_by_name(skeleton->obj, name));
        if (earlier == nullptr || !earlier->has(key) || std::ranges::count(never_reused, key) != 0) continue;
        const int pinned = earlier->maps().at(std::to_underlying(key)).fd;
        const auto info = bpf_info<bpf_map_info>(pinned);
        if (pinned < 0 || info.key_size != bpf_map__key_size(map) ||
            info.value_size != bpf_map__value_size(map))
            unreadable.emplace_back(pin);
        else if (same_shape(map, info) && bpf_map__reuse_fd(map, pinned) != 0)
            return Failure(fmt::format("cannot reuse the pinned map {}: {}", pin, error_text()));
    }
    if (const int error = savi_bpf__load(skeleton); error != 0) return Failure(explain_load_failure(-error));
    if (!unreadable.empty())
        log::warning(
            "pinned maps are of another version or network namespace ({}): rebuilding them from the database",
            fmt::join(unreadable, ", "));
    std::ranges::transform(maps, programs.maps_.begin(),
                           [](bpf_map* map) { return MapHandle(bpf_map__fd(map)); });

    if (!BpfMap<__u32, savi_instance>(MapHandle(bpf_map__fd(skeleton->maps.instance)))
             .put(0, {SAVI_LAYOUT_VERSION, netns_cookie()}))
        return Failure("cannot write to a BPF map: " + error_text());
    for (const auto program : all_programs)
        programs.ids_[program] = ProgramId{bpf_info<bpf_prog_info>(programs.fd(program)).id};
    const auto ports = earlier != nullptr ? earlier->ports() : std::set<IfIndex>();
    const BpfMap<IfIndex, savi_port_state> states(programs.map(MapName::port_states));
    for (const auto port : states.keys())
        if (!ports.contains(port)) states.erase(port);
    auto cache = PortCache::open(programs, ports);
    if (!cache) return Failure(cache.error());
    programs.port_cache_ = *std::move(cache);
    if (earlier == nullptr) programs.port_cache_->use_index();
    return programs;
}

Result<> Programs::pin(const fs::path& directory) const {
    for (const auto& map : pinned_maps)
        if (auto pinned = replace_pin(fd(map.key), directory / map.pin); !pinned) return pinned;
    for (const auto program : all_programs)
        if (auto pinned = replace_pin(fd(program), directory / name_of(program)); !pinned) return pinned;
    // Last, so that after a crash it never declares the maps of another layout or namespace readable.
    return replace_pin(bpf_map__fd(skeleton_->maps.instance), directory / instance_pin);
}

int Programs::fd(Program program) const {
    return bpf_program__fd(bpf_object__find_program_by_name(skeleton_->obj, name_of(program)));
}

Result<> check_pin_directory(const fs::path& directory) {
    std::error_code error;
    auto existing = fs::absolute(directory, error);
    struct statfs filesystem{};
    while (statfs(existing.c_str(), &filesystem) != 0 && existing.has_relative_path())
        existing = existing.parent_path();
    if (filesystem.f_type != BPF_FS_MAGIC)
        return Failure(fmt::format(
            "{} is not on a BPF file system: run 'mount -t bpf bpf /sys/fs/bpf', or set daemon.pin_dir to a "
            "directory on one",
            printable(directory.string())));
    return {};
}

Result<> prepare_pin_directory(const fs::path& directory) {
    if (auto suitable = check_pin_directory(directory); !suitable) return suitable;
    std::error_code error;
    if (fs::create_directories(directory, error)) fs::permissions(directory, fs::perms::owner_all, error);
    if (error)
        return Failure(fmt::format("cannot create {}: {}. It takes root, and a name without dots",
                                   printable(directory.string()), error.message()));
    return {};
}

bool is_savi_program(ProgramId id) {
    const FileDescriptor program(bpf_prog_get_fd_by_id(std::to_underlying(id)));
    const auto info = bpf_info<bpf_prog_info>(program.get());
    return std::string_view(std::begin(info.name)).starts_with("savi_");
}

std::string take_libbpf_messages() {
    return printable(trimmed(std::exchange(libbpf_messages(), {})));
}

}  // namespace savi
