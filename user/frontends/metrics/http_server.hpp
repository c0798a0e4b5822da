// Serves one page by HTTP, from a thread of its own, over libmicrohttpd.
#pragma once

#include <functional>
#include <memory>

#include <list>
#include "net/endpoint.hpp"

struct MHD_Daemon;

namespace savi::metrics {

class HttpServer {
public:
    struct Page {
        std::string path;
        std::string content_type;
        /// Called on the server's thread, as is `on_sent`.
        std::function<std::string()> render;
        std::function<void(std::size_t bytes)> on_sent;
    };

    struct Connection {
        const void* handle = nullptr;
        int fd = -1;
        std::string client;
    };
    /// The oldest first.
    using Connections = std::list<Connection>;

    static Result<HttpServer> listen(const Endpoint& endpoint, Page page);

private:
    HttpServer() = default;

    std::unique_ptr<Page> page_;
    std::unique_ptr<Connections> connections_ = std::make_unique<Connections>();
    std::shared_ptr<MHD_Daemon> daemon_;
};

}  // namespace savi::metrics
