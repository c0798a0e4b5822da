#include "kernel/programs.hpp"

#include <bpf/libbpf.h>
#include <fmt/core.h>
#include <linux/magic.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/utsname.h>

#include <cstdarg>

#include "kernel/bpf_map.hpp"
#include "kernel/port_summaries.hpp"
#include "savi.skel.h"
#include "savi_types.h"
#include "util/text.hpp"

namespace savi {
namespace {

namespace fs = std::filesystem;

template <class Key>
struct Named {
    Key key;
    const char* name;
};

constexpr std::array<Named<MapName>, 20> pinned_maps{{
    {MapName::bindings4, "bindings4"},
    {MapName::bindings6, "bindings6"},
    {MapName::prefixes, "prefixes"},
    {MapName::ports, "ports"},
    {MapName::counters, "counters"},
    {MapName::requests, "requests"},
    {MapName::losses, "losses"},
    {MapName::host_addresses, "host_addresses"},
    {MapName::map_e_domains, "map_e_domains"},
    {MapName::map_e_rules, "map_e_rules"},
    {MapName::udplite_counts, "udplite_counts"},
    {MapName::udplite_flows, "udplite_flows"},
    {MapName::udplite_minimum, "udplite_minimum"},
    {MapName::clients, "clients"},
    {MapName::macs, "macs"},
    {MapName::fixed_macs, "fixed_macs"},
    {MapName::upstream_macs, "upstream_macs"},
    {MapName::summaries, "summaries"},
    {MapName::prefix_index, "prefix_index"},
    {MapName::copies, "copies"},
}};
constexpr std::array<Named<Program>, 5> pinned_programs{{
    {Program::xdp, "savi_xdp"},
    {Program::tc, "savi_tc"},
    {Program::after_xdp, "savi_after_xdp"},
    {Program::to_port, "savi_to_port"},
    {Program::from_host, "savi_from_host"},
}};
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

template <class Info>
Info info_of(int fd) {
    Info info{};
    __u32 size = sizeof(info);
    bpf_obj_get_info_by_fd(fd, &info, &size);
    return info;
}

__u64 netns_cookie() {
    const FileDescriptor probe(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
    __u64 cookie = 0;
    socklen_t size = sizeof(cookie);
    getsockopt(probe.get(), SOL_SOCKET, SO_NETNS_COOKIE, &cookie, &size);
    return cookie;
}

bool same_shape(const bpf_map* wanted, int fd) {
    const auto info = info_of<bpf_map_info>(fd);
    return info.type == bpf_map__type(wanted) && info.key_size == bpf_map__key_size(wanted) &&
           info.value_size == bpf_map__value_size(wanted) &&
           info.max_entries == bpf_map__max_entries(wanted) && info.map_flags == bpf_map__map_flags(wanted);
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
    for (const auto& [key, name] : pinned_maps)
        if (auto map = open(name)) maps_.emplace(key, std::move(map));

    const auto instance = open(instance_pin);
    if (info_of<bpf_map_info>(instance.get()).value_size != sizeof(savi_instance)) return;
    const auto found = BpfMap<__u32, savi_instance>(instance.get()).find(0).value_or(savi_instance{});
    of_this_namespace_ = found.netns_cookie == netns_cookie();
    of_this_layout_ =
        found.layout_version >= SAVI_OLDEST_READABLE_LAYOUT && found.layout_version <= SAVI_LAYOUT_VERSION;
}

int Pins::readable(MapName name) const {
    const bool same_in_every_layout =
        name == MapName::counters || name == MapName::losses || name == MapName::udplite_counts;
    if (name == MapName::clients) return -1;  // it follows from the bindings, and is filled anew
    const auto found = maps_.find(name);
    if (found == maps_.end() || !(same_in_every_layout ? of_this_namespace() : of_this_layout())) return -1;
    return found->second.get();
}

std::set<IfIndex> Pins::ports() const {
    const auto found = maps_.find(MapName::ports);
    if (found == maps_.end() || !of_this_namespace() ||
        info_of<bpf_map_info>(found->second.get()).key_size != sizeof(IfIndex))
        return {};
    const auto keys = BpfMap<IfIndex, savi_port>(found->second.get()).keys();
    return {keys.begin(), keys.end()};
}

std::map<ProgramId, FileDescriptor> Pins::programs() const {
    std::map<ProgramId, FileDescriptor> found;
    for (const auto& pinned : pinned_programs) {
        FileDescriptor program(bpf_obj_get((directory_ / pinned.name).c_str()));
        const ProgramId id{info_of<bpf_prog_info>(program.get()).id};
        if (program) found.emplace(id, std::move(program));
    }
    return found;
}

Result<> Pins::remove() const {
    std::vector<const char*> names{instance_pin, staging_pin};
    for (const auto& map : pinned_maps) names.push_back(map.name);
    for (const auto& program : pinned_programs) names.push_back(program.name);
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
    for (const auto& [key, name] : pinned_maps) {
        bpf_map* map = bpf_object__find_map_by_name(skeleton->obj, name);
        const int pinned = earlier != nullptr ? earlier->readable(key) : -1;
        if (pinned >= 0 && same_shape(map, pinned) && bpf_map__reuse_fd(map, pinned) != 0)
            return Failure(fmt::format("cannot reuse the pinned map {}: {}", name, error_text()));
    }
    if (const int error = savi_bpf__load(skeleton); error != 0) return Failure(explain_load_failure(-error));

    if (!BpfMap<__u32, savi_instance>(bpf_map__fd(skeleton->maps.instance))
             .put(0, {SAVI_LAYOUT_VERSION, netns_cookie()}))
        return Failure("cannot write to a BPF map: " + error_text());
    for (const auto& program : pinned_programs)
        programs.ids_[program.key] = ProgramId{info_of<bpf_prog_info>(programs.fd(program.key)).id};
    auto summaries = PortSummaries::open({programs.fd(MapName::summaries), programs.fd(MapName::prefix_index),
                                          programs.fd(MapName::ports), programs.fd(MapName::bindings4),
                                          programs.fd(MapName::bindings6)});
    if (!summaries) return Failure(summaries.error());
    programs.summaries_ = *std::move(summaries);
    if (earlier == nullptr) programs.summaries_->use_index();
    return programs;
}

Result<> Programs::pin(const fs::path& directory) const {
    for (const auto& [key, name] : pinned_maps)
        if (auto pinned = replace_pin(fd(key), directory / name); !pinned) return pinned;
    for (const auto& [key, name] : pinned_programs)
        if (auto pinned = replace_pin(fd(key), directory / name); !pinned) return pinned;
    // Last, so that after a crash the version is never newer than a map.
    return replace_pin(bpf_map__fd(skeleton_->maps.instance), directory / instance_pin);
}

int Programs::fd(Program program) const {
    const char* name = pinned_programs.at(std::to_underlying(program)).name;
    return bpf_program__fd(bpf_object__find_program_by_name(skeleton_->obj, name));
}

int Programs::fd(MapName name) const {
    return bpf_object__find_map_fd_by_name(skeleton_->obj, pinned_maps.at(std::to_underlying(name)).name);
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
    const auto info = info_of<bpf_prog_info>(program.get());
    return std::string_view(std::begin(info.name)).starts_with("savi_");
}

std::string take_libbpf_messages() {
    return printable(trimmed(std::exchange(libbpf_messages(), {})));
}

}  // namespace savi
