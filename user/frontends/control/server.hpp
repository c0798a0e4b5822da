// The control socket. It never waits for a client.
#pragma once

#include <sys/types.h>

#include <memory>

#include "api/commands/command.hpp"
#include "api/service.hpp"

namespace asio {
class io_context;
}

namespace savi::control {

class Server {
public:
    /// Replaces any socket file at the path: the caller holds the instance's lock. With `readers`, it is for
    /// the members of that group, who can change nothing.
    static Result<std::unique_ptr<Server>> listen(asio::io_context& io, const std::filesystem::path& path,
                                                  api::CommandTable commands, Service& service,
                                                  std::optional<gid_t> readers = std::nullopt);
    Server() = default;
    Server(const Server&) = delete;
    Server& operator=(const Server&) = delete;
    virtual ~Server() = default;
};

}  // namespace savi::control
