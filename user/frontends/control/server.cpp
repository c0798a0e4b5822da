#include "frontends/control/server.hpp"

#include <fmt/core.h>
#include <sys/stat.h>

#include <asio/io_context.hpp>
#include <asio/local/stream_protocol.hpp>
#include <asio/read_until.hpp>
#include <asio/steady_timer.hpp>
#include <asio/write.hpp>
#include <list>

#include "api/commands/request.hpp"
#include "frontends/control/readers.hpp"
#include "util/text.hpp"

namespace savi::control {
namespace {

using Protocol = asio::local::stream_protocol;

/// Beyond this a new client waits in the kernel's queue, until a connection ends or can be closed.
constexpr std::size_t most_connections = 512;
constexpr std::size_t most_readers = 128;
constexpr std::ptrdiff_t most_of_one_reader = 16;
/// Only a connection whose client has been silent for this long is closed to make room.
constexpr Duration least_idle = std::chrono::seconds(2);
constexpr std::chrono::milliseconds accept_pause(10);
/// Any user can connect there.
constexpr std::chrono::microseconds reader_accept_pause(500);

class Connection : public std::enable_shared_from_this<Connection> {
public:
    /// One that takes turns may only read.
    Connection(asio::io_context& io, Protocol::socket socket, api::CommandTable commands, Service& service,
               Turns* turns)
        : io_(io), socket_(std::move(socket)), commands_(commands), service_(service), turns_(turns) {}

    /// The mode of the socket file says the same, but someone may loosen that.
    [[nodiscard]] bool is_allowed() const { return user_ == 0 || user_ == geteuid(); }
    [[nodiscard]] uid_t user() const { return user_; }
    bool is_in(gid_t group) { return is_peer_in_group(socket_.native_handle(), group); }

    void read() {
        last_active_ = BootClock::now();
        const std::function<void(std::error_code, std::size_t)> on_line =
            [self = shared_from_this()](std::error_code error, std::size_t size) {
                if (error == asio::error::not_found)
                    return self->refuse(fmt::format("a request has at most {} bytes", api::max_request_bytes),
                                        api::ErrorCode::invalid);
                if (error) return;
                const auto line = self->input_.substr(0, size);
                self->input_.erase(0, size);
                self->last_active_ = never;
                if (self->turns_ == nullptr) return self->serve(line, [](std::size_t) {});
                self->turns_->take(self->user_, std::bind_front(&Connection::serve, self, line));
            };
        asio::async_read_until(socket_, asio::dynamic_buffer(input_, api::max_request_bytes), '\n', on_line);
    }

    void refuse(std::string_view cause, api::ErrorCode code) {
        write(api::error_response(cause, code), Then::close);
    }

    void close() {
        std::error_code ignored;
        std::ignore = socket_.close(ignored);
    }

    /// Never while savid owes it an answer.
    [[nodiscard]] Time last_active() const { return last_active_; }

private:
    enum class Then : std::uint8_t { read, close };

    void serve(const std::string& line, const Turns::Done& done) {
        const auto respond = [self = shared_from_this(), done](api::Response response) {
            const auto bytes = response.text.size();
            self->write(std::move(response), Then::read);
            done(bytes);
        };
        api::handle_request(line, commands_, service_, respond,
                            turns_ != nullptr ? api::Rights::read_only : api::Rights::all);
    }

    void write(api::Response response, Then then) {
        output_ = std::move(response.text) + '\n';
        last_active_ = BootClock::now();
        const std::function<void(std::error_code, std::size_t)> on_sent =
            [self = shared_from_this(), then, last = response.last](std::error_code error, std::size_t) {
                if (last) return self->io_.stop();
                if (!error && then == Then::read) self->read();
            };
        asio::async_write(socket_, asio::buffer(output_), on_sent);
    }

    asio::io_context& io_;
    Protocol::socket socket_;
    api::CommandTable commands_;
    Service& service_;
    Turns* turns_;
    uid_t user_ = user_of_peer(socket_.native_handle()).value_or(std::numeric_limits<uid_t>::max());
    std::string input_;
    std::string output_;
    Time last_active_;
};

class SocketServer : public Server {
public:
    SocketServer(asio::io_context& io, std::filesystem::path path, api::CommandTable commands,
                 Service& service, std::optional<gid_t> readers)
        : io_(io), path_(std::move(path)), commands_(commands), service_(service), readers_(readers) {}
    ~SocketServer() override {
        if (acceptor_.is_open()) unlink(path_.c_str());
    }

    std::error_code open() {
        std::error_code error;
        if (std::filesystem::is_socket(path_, error)) unlink(path_.c_str());
        Protocol::acceptor acceptor(io_);
        std::ignore = acceptor.open(Protocol(), error);
        // The socket file takes its mode from the descriptor, so it is never open to others.
        if (!error) fchmod(acceptor.native_handle(), S_IRUSR | S_IWUSR);
        if (!error) std::ignore = acceptor.bind(Protocol::endpoint(path_.string()), error);
        if (!error) std::ignore = acceptor.listen(asio::socket_base::max_listen_connections, error);
        // savid lacks the capability to give a file to a group, so it checks each reader itself.
        if (!error && readers_) std::filesystem::permissions(path_, std::filesystem::perms{0666}, error);
        if (error) return error;
        acceptor_ = std::move(acceptor);
        accept();
        return {};
    }

private:
    void accept() {
        if (!make_room()) return accept_later();
        acceptor_.async_accept([this](std::error_code error, Protocol::socket socket) {
            if (error == asio::error::operation_aborted) return;
            if (error) return accept_later();  // out of descriptors
            admit(std::make_shared<Connection>(io_, std::move(socket), commands_, service_,
                                               readers_ ? &turns_ : nullptr));
            if (readers_) return accept_later(reader_accept_pause);
            accept();
        });
    }

    void accept_later(Duration pause = accept_pause) {
        pause_.expires_after(pause);
        pause_.async_wait([this](std::error_code cancelled) {
            if (!cancelled) accept();
        });
    }

    bool make_room() {
        if (connections_.size() < (readers_ ? most_readers : most_connections)) return true;
        if (connections_.remove_if([](const auto& entry) { return entry.expired(); }) != 0) return true;
        const auto quietest = std::ranges::min_element(
            connections_, {}, [](const auto& entry) { return entry.lock()->last_active(); });
        if (quietest->lock()->last_active() > BootClock::now() - least_idle) return false;
        quietest->lock()->close();
        connections_.erase(quietest);
        return true;
    }

    void admit(const std::shared_ptr<Connection>& connection) {
        if (readers_ ? !connection->is_in(*readers_) : !connection->is_allowed())
            return connection->refuse(readers_
                                          ? "only root and the members of daemon.read_group may use savid"
                                          : "only root and the user that runs savid may control it",
                                      api::ErrorCode::denied);
        const auto is_same_user = [&](const auto& entry) {
            return !entry.expired() && entry.lock()->user() == connection->user();
        };
        if (readers_ && std::ranges::count_if(connections_, is_same_user) >= most_of_one_reader)
            return connection->refuse(fmt::format("a reader has at most {} connections", most_of_one_reader),
                                      api::ErrorCode::over_quota);
        connections_.push_back(connection);
        connection->read();
    }

    asio::io_context& io_;
    std::filesystem::path path_;
    api::CommandTable commands_;
    Service& service_;
    std::optional<gid_t> readers_;
    Turns turns_{io_};
    Protocol::acceptor acceptor_{io_};
    asio::steady_timer pause_{io_};
    std::list<std::weak_ptr<Connection>> connections_;
};

}  // namespace

Result<std::unique_ptr<Server>> Server::listen(asio::io_context& io, const std::filesystem::path& path,
                                               api::CommandTable commands, Service& service,
                                               std::optional<gid_t> readers) {
    if (path.string().size() >= sizeof(sockaddr_un::sun_path))
        return Failure(printable(path.string()) + " is too long for the path of a socket");
    auto server = std::make_unique<SocketServer>(io, path, commands, service, readers);
    if (const auto error = server->open())
        return Failure(fmt::format("cannot listen on {}: {}", printable(path.string()), error.message()));
    return server;
}

}  // namespace savi::control
