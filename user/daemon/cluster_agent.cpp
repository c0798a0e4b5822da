#include "daemon/cluster_agent.hpp"

#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <asio/local/stream_protocol.hpp>
#include <asio/read_until.hpp>
#include <asio/write.hpp>
#include <csignal>

#include "api/commands/request.hpp"
#include "cluster/member.hpp"
#include "daemon/process.hpp"
#include "util/files.hpp"
#include "util/log.hpp"
#include "util/spawn.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

using namespace std::chrono_literals;

constexpr Duration cluster_check_interval = 1s;
constexpr Duration cluster_restart_pause = 2s;
/// The agent reports every two seconds, unless it waits for etcd.
constexpr Duration silence_of_etcd = 5s;
constexpr Duration silence_of_agent = 2min;
/// Less than savictl waits.
constexpr Duration question_timeout = 8s;
constexpr std::size_t most_questions = 64;
constexpr std::size_t most_served = 16;
constexpr std::size_t most_unsent_bytes = 256U << 10U;
/// A claim that has waited for longer is worth a warning.
constexpr Duration lag_to_warn = 10s;

/// The same after a restart of savid, and another for a second savid, even on this machine.
std::string instance_of(const Config& config) {
    struct stat network{};
    stat("/proc/self/ns/net", &network);
    return fmt::format("{}-{:x}-{:x}", boot_id(), network.st_ino,
                       std::hash<std::string>()(config.instance.state_dir));
}

/// Lines to and from a child, with no waiting for it.
class LineChannel : public std::enable_shared_from_this<LineChannel> {
public:
    using OnLine = std::function<void(std::string_view)>;

    LineChannel(asio::io_context& io, FileDescriptor socket, OnLine on_line, std::function<void()> on_drained)
        : socket_(io, asio::local::stream_protocol(), socket.release()),
          on_line_(std::move(on_line)),
          on_drained_(std::move(on_drained)) {}

    void receive() {
        asio::async_read_until(socket_, asio::dynamic_buffer(received_, cluster::max_line_bytes), '\n',
                               [self = shared_from_this()](std::error_code error, std::size_t size) {
                                   if (error || !self->is_open()) return self->close();
                                   self->on_line_(std::string_view(self->received_).substr(0, size));
                                   self->received_.erase(0, size);
                                   self->receive();
                               });
    }

    void send(const std::string& line) {
        unsent_ += line;
        if (sending_.empty()) transmit();
    }

    void close() {
        std::error_code ignored;
        std::ignore = socket_.close(ignored);
    }
    [[nodiscard]] bool is_open() const { return socket_.is_open(); }
    [[nodiscard]] bool can_send() const { return unsent_.size() < most_unsent_bytes; }

private:
    void transmit() {
        sending_ = std::exchange(unsent_, {});
        asio::async_write(socket_, asio::buffer(sending_),
                          [self = shared_from_this()](std::error_code error, std::size_t) {
                              if (error || !self->is_open()) return self->close();
                              const bool was_full = !self->can_send();
                              self->sending_.clear();
                              if (!self->unsent_.empty()) self->transmit();
                              if (was_full) self->on_drained_();
                          });
    }

    asio::local::stream_protocol::socket socket_;
    OnLine on_line_;
    std::function<void()> on_drained_;
    std::string received_;
    std::string sending_;
    std::string unsent_;
};

}  // namespace

struct ClusterAgent::Impl {
    Service& service;
    OtherHosts& other_hosts;
    EventLoop& loop;
    std::function<void()> flush;
    cluster::Member member{service, other_hosts, std::bind_front(&Impl::send, this),
                           [this] { return channel && channel->can_send(); }};
    std::optional<ClusterConfig> config;
    std::shared_ptr<LineChannel> channel;
    pid_t process = 0;
    /// Killed, and not yet reaped.
    std::vector<pid_t> ending;
    Time started;
    Time heard;
    Time next_check;
    ClusterReport report;
    bool has_warned = false;
    ExpiringMap<cluster::QueryId, Service::OnClusterAnswer> questions;
    std::uint64_t last_question = 0;
    std::size_t being_served = 0;

    void send(const cluster::ToAgent& message) const {
        if (channel) channel->send(line_of(message));
    }

    void start(Time now) {
        started = heard = now;
        std::array<int, 2> ends{-1, -1};
        if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0)
            return disconnect("cannot make a socket for its agent: " + error_text());
        FileDescriptor own(ends[0]);
        const auto child = spawn({agent_program(), "cluster"}, {}, FileDescriptor(ends[1]));
        if (!child) return disconnect(child.error());
        process = *child;
        channel = std::make_shared<LineChannel>(loop.io(), std::move(own),
                                                std::bind_front(&Impl::on_line, this), flush);
        channel->receive();
        send(cluster::Setup{*config, instance_of(service.settings().config)});
        member.start();
    }

    void end() {
        if (channel) std::exchange(channel, nullptr)->close();
        if (process == 0) return;
        kill(process, SIGKILL);
        ending.push_back(std::exchange(process, 0));
    }

    void set_report(ClusterReport next) {
        if (next.connected && !report.connected) log::info("cluster: connected to {}", next.endpoint);
        if (next.connected)
            has_warned = false;
        else if (!std::exchange(has_warned, true))
            log::warning("cluster: not connected, so this host decides alone: {}", next.cause);
        for (const auto& warning : next.warnings)
            if (std::ranges::count(report.warnings, warning) == 0) log::warning("cluster: {}", warning);
        report = std::move(next);
        member.set_prompt(report.connected && report.lag < cluster::Member::longest_wait);
    }

    void disconnect(std::string cause) {
        auto next = report;
        next.connected = false;
        next.cause = std::move(cause);
        set_report(std::move(next));
    }

    void answer(cluster::QueryId id, Result<std::string> text) {
        const auto* waiting = questions.find(id);
        if (waiting == nullptr) return;
        const auto done = *waiting;
        questions.erase(id);
        done(std::move(text));
    }

    /// Beyond the limit, the host that has asked reports this one as silent.
    void serve(const cluster::Asked& asked) {
        if (being_served >= most_served) return;
        ++being_served;
        api::handle_request_of_host(asked.request, service, [this, id = asked.id](api::Response response) {
            --being_served;
            send(cluster::Answer{id, std::move(response.text)});
        });
    }

    void on_line(std::string_view line) {
        auto message = cluster::parse_from_agent(line);
        const auto now = BootClock::now();
        if (!message) {
            end();
            disconnect(message.error());
        } else if (const auto* view = std::get_if<cluster::View>(&*message)) {
            member.take(*view, now);
        } else if (auto* reply = std::get_if<cluster::Reply>(&*message)) {
            answer(reply->id,
                   reply->failed ? Failure(reply->text) : Result<std::string>(std::move(reply->text)));
        } else if (const auto* asked = std::get_if<cluster::Asked>(&*message)) {
            serve(*asked);
        } else {
            heard = now;
            set_report(std::get<ClusterReport>(std::move(*message)));
        }
        flush();
    }

    void check(Time now) {
        next_check = now + cluster_check_interval;
        std::erase_if(ending, [](pid_t each) { return waitpid(each, nullptr, WNOHANG) != 0; });
        if (!config) return;
        if (channel && (!channel->is_open() || now - heard > silence_of_agent)) {
            end();
            disconnect("its agent has ended or hangs, and is started again");
            while (const auto id = questions.first_due(never)) answer(*id, Failure(report.cause));
        }
        if (report.connected && now - heard > silence_of_etcd)
            disconnect(report.endpoint + " does not answer");
        if (!channel && now - started >= cluster_restart_pause) start(now);
    }
};

ClusterAgent::ClusterAgent(Service& service, OtherHosts& other_hosts, EventLoop& loop,
                           std::function<void()> flush)
    : impl_(new Impl{service, other_hosts, loop, std::move(flush)}) {}

ClusterAgent::~ClusterAgent() {
    impl_->end();
}

void ClusterAgent::follow_config() {
    const auto& wanted = impl_->service.settings().config.cluster;
    if (wanted == impl_->config) return restate_claims();
    const auto now = BootClock::now();
    impl_->end();
    impl_->member.stop();
    impl_->config = wanted;
    impl_->report = {.cause = "it is connecting"};
    impl_->has_warned = false;
    if (wanted) impl_->start(now);
}

void ClusterAgent::restate_claims() {
    impl_->member.note_settings();
}

void ClusterAgent::restate_claims(const std::set<IfIndex>& ports) {
    for (const auto port : ports) impl_->member.note_settings(port);
}

void ClusterAgent::restate_guest(const std::string& id) {
    impl_->member.note_guest(id);
}

void ClusterAgent::note(const Effects& effects) {
    if (impl_->config) impl_->member.note(effects, BootClock::now());
}

void ClusterAgent::ask(const ClusterQuery& query, const Service::OnClusterAnswer& done) {
    if (!impl_->channel) return done(Failure(impl_->report.cause));
    if (impl_->questions.entries().size() >= most_questions)
        return done(Failure(fmt::format("{} questions wait for etcd already", most_questions)));
    const cluster::QueryId id{++impl_->last_question};
    impl_->questions.put(id, done, BootClock::now() + question_timeout);
    impl_->send(cluster::Question{id, query});
}

void ClusterAgent::await(const std::vector<MacAddress>& macs, std::function<void()> done) {
    impl_->member.await(macs, std::move(done), BootClock::now());
}

bool ClusterAgent::advance(Time now) {
    if (next_due() == never) return false;
    if (now >= impl_->next_check) impl_->check(now);
    while (const auto id = impl_->questions.first_due(now))
        impl_->answer(*id, Failure("etcd does not answer"));
    impl_->member.advance(now);
    return true;
}

Time ClusterAgent::next_due() const {
    if (!impl_->config && impl_->ending.empty() && impl_->questions.entries().empty()) return never;
    return std::min(impl_->next_check, impl_->member.next_due());
}

void ClusterAgent::add_to(Health& health) const {
    if (!impl_->config) return;
    auto& cluster = health.cluster.emplace(ClusterHealth{impl_->config->host, impl_->report});
    impl_->member.add_to(cluster);
    const auto& report = cluster.report;
    if (!report.connected && impl_->has_warned)
        health.warnings.push_back("cluster: not connected, so this host decides alone: " +
                                  printable(report.cause));
    else if (report.lag > lag_to_warn)
        health.warnings.push_back(
            fmt::format("cluster: etcd is slow, and {} claims wait for it", report.behind));
    for (const auto& warning : report.warnings) health.warnings.push_back("cluster: " + printable(warning));
    for (const auto& [id, block] : impl_->member.blocks().entries())
        if (const auto& lost = block.value; lost.claim.record.is_stated())
            health.warnings.push_back(
                fmt::format("cluster: {} is stated for {}, but is not in force, since the host {} has it",
                            id.subject(), printable(id.port), printable(lost.winner)));
}

}  // namespace savi
