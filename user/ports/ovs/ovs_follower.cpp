#include "ports/ovs/ovs_follower.hpp"

#include <fmt/core.h>
#include <sys/epoll.h>

#include "util/files.hpp"
#include "util/text.hpp"

namespace savi {

NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(OvsPort, bridge, port, type, vlan_mode, tag, trunks, is_in_userspace)

namespace {

constexpr Duration reconnect_interval = std::chrono::milliseconds(200);

OvsPorts read_note(const std::filesystem::path& note) try {
    return Document::parse(read_file(note, max_config_mebibytes).value_or("")).get<OvsPorts>();
} catch (const Document::exception&) {
    return {};
}

}  // namespace

OvsFollower::OvsFollower(Interfaces& interfaces, std::filesystem::path note)
    : interfaces_(interfaces), note_(std::move(note)), sessions_(epoll_create1(EPOLL_CLOEXEC)) {}

InterfaceChanges OvsFollower::configure(const OpenVswitchConfig& config, Duration timeout) {
    if (std::exchange(config_, config) == config) return {};
    monitor_.reset();
    if (!config.enabled) {
        if (std::error_code ignored; !note_.empty()) std::filesystem::remove(note_, ignored);
        return interfaces_.set_ovs_ports(std::nullopt);
    }
    auto changes = poll();
    for (const auto end = BootClock::now() + timeout;
         monitor_ && !error_.empty() && BootClock::now() < end;) {
        epoll_event ready{};
        epoll_wait(
            fd(), &ready, 1,
            static_cast<int>(std::chrono::ceil<std::chrono::milliseconds>(reconnect_interval).count()));
        changes = poll();
    }
    return error_.empty() || note_.empty() ? changes : interfaces_.set_ovs_ports(read_note(note_));
}

void OvsFollower::end_session(const std::string& cause) {
    monitor_.reset();
    error_ = cause;
    next_attempt_ = BootClock::now() + reconnect_interval;
}

InterfaceChanges OvsFollower::poll() {
    if (!config_.enabled) return {};
    if (!monitor_) {
        auto opened = OvsdbMonitor::open(config_.socket);
        if (!opened) {
            end_session(opened.error());
            return {};
        }
        monitor_ = *std::move(opened);
        error_ = "it has not answered yet";
        epoll_event readable{.events = EPOLLIN};
        epoll_ctl(fd(), EPOLL_CTL_ADD, monitor_->fd(), &readable);
    }
    auto ports = monitor_->read();
    if (!ports) end_session(ports.error());
    if (!ports || !*ports) return {};
    error_.clear();
    if (!note_.empty())
        std::ignore =
            write_file(note_, Document(**ports).dump(-1, ' ', false, Document::error_handler_t::replace),
                       0600, Lasting::this_boot);
    return interfaces_.set_ovs_ports(*std::move(ports));
}

void OvsFollower::add_to(Problems& problems) const {
    if (config_.enabled && !error_.empty())
        problems.warnings.push_back(
            fmt::format("openvswitch: cannot follow ovsdb-server at {}: {}. The known ports stay guarded",
                        printable(config_.socket), error_));
}

}  // namespace savi
