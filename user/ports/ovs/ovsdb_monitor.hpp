// One session with ovsdb-server (RFC 7047), which monitors its bridges, ports and interfaces. It never
// blocks.
#pragma once

#include "api/protocol/documents.hpp"
#include "kernel/netlink/ovs_port.hpp"
#include "util/file_descriptor.hpp"

namespace savi {

/// The rows of the monitored tables.
class OvsdbTables {
public:
    /// Takes bytes from the server. Returns what is to be sent back, and fails on anything but JSON-RPC.
    Result<std::string> receive(std::string_view bytes);
    /// Set if the tables have changed since the last call.
    std::optional<OvsPorts> take_ports();

private:
    Result<> handle(std::string_view text, std::string& replies);

    /// The start of the next message, and how far the scan for its end has come.
    std::string unread_;
    int depth_ = 0;
    bool in_string_ = false;
    bool is_escaped_ = false;
    /// By table and UUID.
    Document rows_ = Document::object();
    bool has_changed_ = false;
};

class OvsdbMonitor {
public:
    static Result<OvsdbMonitor> open(const std::string& socket);

    [[nodiscard]] int fd() const { return socket_.get(); }
    /// Reads what has come. Set if the ports have changed. A failure ends the session.
    Result<std::optional<OvsPorts>> read();

private:
    FileDescriptor socket_;
    OvsdbTables tables_;
};

}  // namespace savi
