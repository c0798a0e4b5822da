#include "frontends/metrics/http_server.hpp"

#include <microhttpd.h>
#include <netdb.h>
#include <sys/socket.h>
#include <zlib.h>

#include <algorithm>
#include <chrono>
#include <map>

namespace savi::metrics {
namespace {

constexpr unsigned most_connections = 128;
constexpr std::chrono::duration<unsigned> longest_silence(5);
constexpr std::size_t bytes_per_connection = 16384;

/// Beyond the limit, the client with the most connections loses its oldest. So slow clients keep no scrape
/// out.
void on_connection(void* context, MHD_Connection* connection, void** /*state*/,
                   MHD_ConnectionNotificationCode change) {
    auto& open = *static_cast<HttpServer::Connections*>(context);
    const int fd = MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    if (change == MHD_CONNECTION_NOTIFY_CLOSED)
        return void(std::erase_if(open, [&](const auto& each) { return each.handle == connection; }));
    const sockaddr* peer =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CLIENT_ADDRESS)->client_addr;
    std::array<char, NI_MAXHOST> host{};
    getnameinfo(peer, sizeof(sockaddr_storage), host.data(), host.size(), nullptr, 0, NI_NUMERICHOST);
    open.push_back({connection, fd, host.data()});
    if (open.size() <= most_connections) return;
    std::map<std::string, std::size_t> counts;
    for (const auto& each : open) ++counts[each.client];
    const auto oldest =
        std::ranges::max_element(open, {}, [&](const auto& each) { return counts[each.client]; });
    shutdown(oldest->fd, SHUT_RDWR);
    open.erase(oldest);
}

/// Unset if zlib has no memory.
std::optional<std::string> gzipped(std::string& text) {
    constexpr int largest_window_with_gzip_header = 15 + 16;
    constexpr int default_memory_level = 8;
    z_stream stream{};
    if (deflateInit2(&stream, Z_BEST_SPEED, Z_DEFLATED, largest_window_with_gzip_header, default_memory_level,
                     Z_DEFAULT_STRATEGY) != Z_OK)
        return std::nullopt;
    std::string packed(deflateBound(&stream, text.size()), '\0');
    stream.next_in = reinterpret_cast<Bytef*>(text.data());
    stream.avail_in = text.size();
    stream.next_out = reinterpret_cast<Bytef*>(packed.data());
    stream.avail_out = packed.size();
    deflate(&stream, Z_FINISH);
    packed.resize(stream.total_out);
    deflateEnd(&stream);
    return packed;
}

MHD_Result respond(MHD_Connection* connection, unsigned status, std::string body,
                   std::initializer_list<std::pair<const char*, const char*>> headers) {
    const std::unique_ptr<MHD_Response, decltype(&MHD_destroy_response)> response(
        MHD_create_response_from_buffer(body.size(), body.data(), MHD_RESPMEM_MUST_COPY),
        &MHD_destroy_response);
    if (!response) return MHD_NO;
    for (const auto& [name, value] : headers)
        if (value != nullptr) MHD_add_response_header(response.get(), name, value);
    return MHD_queue_response(connection, status, response.get());
}

MHD_Result on_request(void* context, MHD_Connection* connection, const char* path, const char* method,
                      const char* /*version*/, const char* /*upload*/, std::size_t* /*upload_size*/,
                      void** /*state*/) {
    const auto& page = *static_cast<const HttpServer::Page*>(context);
    const std::string_view verb(method);
    if (verb != MHD_HTTP_METHOD_GET && verb != MHD_HTTP_METHOD_HEAD)
        return respond(connection, MHD_HTTP_METHOD_NOT_ALLOWED, {}, {{MHD_HTTP_HEADER_ALLOW, "GET, HEAD"}});
    if (path != page.path && !std::string_view(path).starts_with(page.path + "/"))
        return respond(connection, MHD_HTTP_NOT_FOUND, "See " + page.path + "\n", {});

    auto body = page.render();
    const char* accepted =
        MHD_lookup_connection_value(connection, MHD_HEADER_KIND, MHD_HTTP_HEADER_ACCEPT_ENCODING);
    auto packed =
        accepted != nullptr && std::string_view(accepted).contains("gzip") ? gzipped(body) : std::nullopt;
    const char* encoding = packed ? "gzip" : nullptr;
    if (packed) body = *std::move(packed);
    page.on_sent(body.size());
    return respond(connection, MHD_HTTP_OK, std::move(body),
                   {{MHD_HTTP_HEADER_CONTENT_TYPE, page.content_type.c_str()},
                    {MHD_HTTP_HEADER_CONTENT_ENCODING, encoding}});
}

}  // namespace

Result<HttpServer> HttpServer::listen(const Endpoint& endpoint, Page page) {
    auto listener = listen_at(endpoint);
    if (!listener) return Failure(listener.error());
    HttpServer server;
    server.page_ = std::make_unique<Page>(std::move(page));
    MHD_Daemon* daemon = MHD_start_daemon(
        MHD_USE_EPOLL_INTERNAL_THREAD | MHD_USE_ITC, 0, nullptr, nullptr, on_request, server.page_.get(),
        MHD_OPTION_LISTEN_SOCKET, listener->release(), MHD_OPTION_CONNECTION_LIMIT, 2 * most_connections,
        MHD_OPTION_NOTIFY_CONNECTION, on_connection, server.connections_.get(), MHD_OPTION_CONNECTION_TIMEOUT,
        longest_silence.count(), MHD_OPTION_CONNECTION_MEMORY_LIMIT, bytes_per_connection, MHD_OPTION_END);
    if (daemon == nullptr) return Failure("the HTTP server does not start: " + error_text());
    server.daemon_ = {daemon, MHD_stop_daemon};
    return server;
}

}  // namespace savi::metrics
