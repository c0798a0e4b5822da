#include "ports/ovs/ovsdb_monitor.hpp"

#include <sys/socket.h>
#include <sys/un.h>

#include "net/interface_name.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

constexpr std::size_t longest_message = 64 << 20;
constexpr std::string_view monitor_request = R"({"id":0,"method":"monitor","params":["Open_vSwitch",null,{
    "Bridge":{"columns":["name","ports","datapath_type"]},
    "Port":{"columns":["name","interfaces","tag","trunks","vlan_mode"]},
    "Interface":{"columns":["name","type"]}}]})";

/// Section 5.1: a set of one may be written as its element.
std::vector<Document> elements_of(const Document& value) {
    if (value.is_null()) return {};
    const bool is_set = value.is_array() && value.size() == 2 && value[0] == "set";
    return is_set ? std::vector(value[1].begin(), value[1].end()) : std::vector<Document>(1, value);
}

std::vector<VlanId> vlans_in(const Document& value) {
    constexpr std::uint16_t highest = 4095;
    std::vector<VlanId> ids;
    for (const auto& each : elements_of(value))
        if (each.is_number_unsigned() && each <= highest) ids.push_back(VlanId{each.get<std::uint16_t>()});
    return ids;
}

/// The rows of the table that the column refers to.
std::vector<const Document*> rows_in(const Document& table, const Document& column) {
    std::vector<const Document*> rows;
    for (const auto& uuid : elements_of(column))
        if (uuid.is_array() && uuid.size() == 2 && uuid[1].is_string())
            if (const auto& row = member(table, uuid[1].get<std::string>()); row.is_object())
                rows.push_back(&row);
    return rows;
}

OvsPort port_of(const Document& bridge, const Document& row) {
    const auto datapath = text_at(bridge, "datapath_type");
    const auto tag = vlans_in(member(row, "tag"));
    OvsPort port{.bridge = name_from_kernel(text_at(bridge, "name")),
                 .port = name_from_kernel(text_at(row, "name")),
                 .vlan_mode = text_at(row, "vlan_mode"),
                 .tag = tag.empty() ? VlanId::none : tag.front(),
                 .trunks = vlans_in(member(row, "trunks")),
                 .is_in_userspace = !datapath.empty() && datapath != "system"};
    if (port.vlan_mode.empty()) port.vlan_mode = tag.empty() ? "trunk" : "access";
    if (port.vlan_mode == "trunk") port.tag = VlanId::none;
    return port;
}

Result<> send_all(const FileDescriptor& socket, std::string_view text) {
    if (text.empty() ||
        std::cmp_equal(::send(socket.get(), text.data(), text.size(), MSG_NOSIGNAL), text.size()))
        return {};
    return Failure("it takes no request");
}

}  // namespace

/// Nothing separates the messages, so each ends where its braces are balanced.
Result<std::string> OvsdbTables::receive(std::string_view bytes) {
    std::string replies;
    for (const char letter : bytes) {
        unread_ += letter;
        if (std::exchange(is_escaped_, false)) continue;
        is_escaped_ = in_string_ && letter == '\\';
        in_string_ ^= letter == '"';
        if (!in_string_ && letter == '{') ++depth_;
        if (in_string_ || letter != '}' || --depth_ > 0) continue;
        if (const auto handled = handle(std::exchange(unread_, {}), replies); !handled)
            return Failure(handled.error());
    }
    if (unread_.size() > longest_message) return Failure("it has sent a message of more than 64 MiB");
    return replies;
}

Result<> OvsdbTables::handle(std::string_view text, std::string& replies) {
    const auto message = parse_document(text);
    if (!message) return Failure("it has sent something other than JSON");
    if (const auto& error = member(*message, "error"); !error.is_null())
        return Failure("it refuses the monitor: " + printable(error.dump()));
    const auto method = text_at(*message, "method");
    const auto& parameters = member(*message, "params");
    if (method == "echo")
        replies +=
            Document{{"id", member(*message, "id")}, {"result", parameters}, {"error", nullptr}}.dump();
    const auto& updates = method == "update" && parameters.is_array() && parameters.size() == 2
                              ? parameters[1]
                              : member(*message, "result");
    if (!updates.is_object()) return {};
    has_changed_ = true;
    for (const char* table : {"Bridge", "Port", "Interface"}) {
        auto& rows = rows_.emplace(table, Document::object()).first.value();
        for (const auto& [uuid, update] : member(updates, table).items())
            if (const auto& row = member(update, "new"); row.is_object())
                rows[uuid] = row;
            else
                rows.erase(uuid);
    }
    return {};
}

std::optional<OvsPorts> OvsdbTables::take_ports() {
    if (!std::exchange(has_changed_, false)) return std::nullopt;
    OvsPorts ports;
    for (const auto& bridge : member(rows_, "Bridge"))
        for (const Document* row : rows_in(member(rows_, "Port"), member(bridge, "ports")))
            for (const Document* interface :
                 rows_in(member(rows_, "Interface"), member(*row, "interfaces"))) {
                auto port = port_of(bridge, *row);
                if (const auto type = text_at(*interface, "type"); type != "system") port.type = type;
                ports[name_from_kernel(text_at(*interface, "name"))] = std::move(port);
            }
    return ports;
}

Result<OvsdbMonitor> OvsdbMonitor::open(const std::string& socket) {
    OvsdbMonitor monitor;
    monitor.socket_ = FileDescriptor(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
    sockaddr_un address{.sun_family = AF_UNIX};
    socket.copy(std::begin(address.sun_path), sizeof(address.sun_path) - 1);
    if (connect(monitor.fd(), reinterpret_cast<const sockaddr*>(&address), sizeof(address)) != 0)
        return Failure(error_text());
    if (const auto sent = send_all(monitor.socket_, monitor_request); !sent) return Failure(sent.error());
    return monitor;
}

Result<std::optional<OvsPorts>> OvsdbMonitor::read() {
    constexpr int reads_per_turn = 64;
    std::array<char, 16384> buffer{};
    for (int turn = 0; turn < reads_per_turn; ++turn) {
        const auto size = recv(fd(), buffer.data(), buffer.size(), 0);
        if (size < 0 && errno == EAGAIN) break;
        if (size <= 0) return Failure(size == 0 ? "it has closed the connection" : error_text());
        const auto replies = tables_.receive({buffer.data(), static_cast<std::size_t>(size)});
        if (!replies) return Failure(replies.error());
        if (const auto sent = send_all(socket_, *replies); !sent) return Failure(sent.error());
    }
    return tables_.take_ports();
}

}  // namespace savi
