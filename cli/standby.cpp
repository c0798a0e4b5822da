// savictl standby: outlives savid, and meanwhile blocks each new port that savid would have filtered.
#include <fcntl.h>
#include <poll.h>
#include <sys/file.h>

#include "commands.hpp"
#include "features/config.hpp"
#include "kernel/attach/detach.hpp"
#include "kernel/attach/new_port_block.hpp"
#include "kernel/capabilities.hpp"
#include "kernel/maps/programs.hpp"
#include "net/interface_name.hpp"
#include "ports/ovs/ovs_follower.hpp"
#include "ports/standby_orders.hpp"
#include "util/files.hpp"
#include "util/text.hpp"

namespace savi::cli {
namespace {

/// How soon the standby notices that savid is back, or that the filter has been detached.
constexpr std::chrono::milliseconds standby_interval(200);

/// savid holds this lock while it runs. A shared one is held only for an instant, since savid waits little
/// for it.
bool savid_has_gone(const std::string& socket, int flags) {
    const FileDescriptor note(open(pin_note_of(socket).c_str(), O_RDONLY | O_CLOEXEC));
    return !note || flock(note.get(), LOCK_SH | flags) == 0;
}

NewPortBlock::Ports sort_ports(const StandbyOrders& orders, const Interfaces& interfaces,
                               const std::set<IfIndex>& filtered) {
    NewPortBlock::Ports ports{.passing = filtered};
    for (const auto& [index, interface] : interfaces.all()) {
        if (filtered.contains(index)) continue;
        const auto port = orders.blocks(interface, interfaces);
        if (!port && interface.master != IfIndex::none) ports.passing.insert(index);
        if (!port) continue;
        if (port->role == Role::routed)
            ports.blocked_routed.insert(index);
        else if (port->wiring.is_on_linux_bridge)
            ports.blocked_members.insert(index);
        else
            ports.blocked_devices.insert({index, name_for_kernel(port->name), port->wiring.is_reversed});
    }
    return ports;
}

/// True if the orders have changed. A file with a fault changes nothing.
bool follow_file(StandbyOrders& orders) {
    const auto file = orders.take_changed_file();
    if (!file) return false;
    const auto edited = load_config(*file);
    if (edited) orders.follow(*edited);
    return edited.has_value();
}

/// True once savid is back, and false if there is no filter to stand in for.
Result<bool> block_new_ports(const std::string& socket) {
    const auto text = read_file(standby_orders_of(socket), max_config_mebibytes);
    if (!text) return false;
    auto orders = StandbyOrders::parse(*text);
    if (!orders) return Failure(orders.error());
    std::set<IfIndex> filtered;
    if (const Pins pins(orders->pin_dir()); pins.of_this_namespace()) filtered = pins.ports();
    if (filtered.empty()) return false;
    auto interfaces = Interfaces::open(filtered);
    if (!interfaces) return Failure(interfaces.error());
    OvsFollower ovs(*interfaces, {});
    ovs.configure(orders->openvswitch());
    NewPortBlock block(orders->pin_dir());
    std::erase_if(filtered, [&](IfIndex index) { return interfaces->find(index) == nullptr; });
    auto ports = sort_ports(*orders, *interfaces, filtered);
    for (std::error_code ignored; std::filesystem::exists(orders->pin_dir() / "ports", ignored);) {
        if (!savid_has_gone(socket, LOCK_NB)) return true;
        if (auto written = block.put(orders->bridges(), ports); !written)
            return Failure("nftables: " + written.error());
        std::array<pollfd, 2> changes{{{interfaces->fd(), POLLIN, 0}, {ovs.fd(), POLLIN, 0}}};
        bool has_news =
            poll(changes.data(), changes.size(), standby_interval.count()) > 0 || interfaces->is_stale();
        has_news |= !ovs.poll().interfaces.empty();
        if (!follow_file(*orders) && !has_news) continue;
        const auto created = interfaces->refresh().created;
        std::erase_if(filtered, [&](IfIndex index) {
            return created.contains(index) || interfaces->find(index) == nullptr;
        });
        ports = sort_ports(*orders, *interfaces, filtered);
    }
    block.remove();
    return false;
}

}  // namespace

Result<Exit> stand_by(const Invocation& invocation) {
    const auto socket = std::filesystem::absolute(invocation.socket).string();
    const FileDescriptor lock(
        open(standby_lock_of(socket).c_str(), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR));
    if (!lock)
        return Failure("cannot open " + printable(standby_lock_of(socket).string()) + ": " + error_text());
    if (flock(lock.get(), LOCK_EX | LOCK_NB) != 0) return Exit::success;  // there is one already
    // The note is for savid's status.
    const auto fail = [&](const std::string& cause) -> Result<Exit> {
        if (ftruncate(lock.get(), 0) == 0) std::ignore = pwrite(lock.get(), cause.data(), cause.size(), 0);
        return Failure(cause);
    };
    if (const auto found = NftTable::check_library(); !found) return fail(found.error());
    if (const auto dropped = drop_capabilities(); !dropped) return fail(dropped.error());
    // In a session of its own, so that what ends savid's process group leaves it alone.
    if (daemon(0, 0) != 0) return fail("cannot start the standby: " + error_text());
    // After an upgrade savid starts the new program.
    for (std::error_code ignored;
         std::filesystem::exists(std::filesystem::read_symlink("/proc/self/exe", ignored), ignored);) {
        if (!savid_has_gone(socket, 0)) continue;
        const auto is_back = block_new_ports(socket);
        if (!is_back) return fail(is_back.error());
        if (!*is_back) break;
    }
    return Exit::success;
}

}  // namespace savi::cli
