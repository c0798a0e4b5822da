#include "managers/follower.hpp"

#include <poll.h>
#include <sys/inotify.h>

#include <algorithm>
#include <thread>

#include "managers/lease_importer.hpp"
#include "util/log.hpp"

namespace savi::agent {
namespace {

using std::chrono::milliseconds;
using std::chrono::seconds;

constexpr Duration poll_interval = seconds(5);
constexpr Duration retry_interval = seconds(1);
/// A manager makes a port first, and writes that down after.
constexpr std::array<Duration, 3> looks_after_change{Duration{}, milliseconds(100), milliseconds(500)};
/// A hook declares a guest a moment before its manager lists it.
constexpr Duration grace_for_hooks = seconds(3);
/// For a part that another guest had taken, which savid does not announce.
constexpr Duration restate_interval = seconds(60);

std::unique_ptr<Reader> make_reader(Manager manager, const Paths& paths,
                                    const std::filesystem::path& savid_socket) {
    switch (manager) {
        case Manager::libvirt: return make_libvirt_reader(paths, savid_socket);
        case Manager::docker: return make_docker_reader(paths);
        case Manager::podman: return make_podman_reader(paths);
        case Manager::cni: return make_cni_reader(paths, savid_socket);
        case Manager::incus: return make_incus_reader(paths);
        case Manager::proxmox: return make_proxmox_reader(paths);
        case Manager::leases:
        case Manager::none: break;
    }
    return make_lease_reader(paths);
}

class Follower {
public:
    Follower(Manager manager, std::filesystem::path savid_socket, const Paths& paths, Interfaces interfaces)
        : manager_(manager),
          socket_(std::move(savid_socket)),
          reader_(make_reader(manager, paths, socket_)),
          interfaces_(std::move(interfaces)) {}

    /// savid listens before it starts its agents, so one that cannot connect has been left behind.
    Failure run() {
        for (;;) {
            wait();
            if (!session_) {
                auto opened = Session::open(manager_, socket_, seconds(30));
                if (!opened) return Failure(opened.error());
                session_ = *std::move(opened);
            }
            const auto start = BootClock::now();
            looks_.erase(looks_.begin(), looks_.upper_bound(start));
            for (const auto& directory : reader_->directories())
                inotify_add_watch(directories_.get(), directory.c_str(),
                                  IN_CLOSE_WRITE | IN_MOVE | IN_DELETE);
            const auto answers = look(start);
            if (!answers) {
                if (answers.error() != std::exchange(last_error_, answers.error()))
                    log::warning("{}: {}", to_string(manager_), answers.error());
                session_.reset();
                stated_.clear();
            }
            if (looks_.empty() || !answers.value_or(false))
                looks_.insert(BootClock::now() + (answers.value_or(false) ? poll_interval : retry_interval));
            // However much changes, a third of the time is left to the manager and savid.
            std::this_thread::sleep_for(std::min<Duration>(BootClock::now() - start, milliseconds(500)) / 2);
        }
    }

private:
    void expect_change() {
        const auto now = BootClock::now();
        // The earlier ones are covered by these.
        looks_.clear();
        for (const auto delay : looks_after_change) looks_.insert(now + delay);
    }

    void follow_interfaces() {
        auto changed = interfaces_.poll().interfaces;
        if (interfaces_.is_stale()) changed.merge(interfaces_.refresh().interfaces);
        if (!changed.empty() && manager_ != Manager::leases) expect_change();
    }

    void wait() {
        for (Duration left{}; left >= Duration{}; left = *looks_.begin() - BootClock::now()) {
            std::array<pollfd, 3> sources{{{.fd = interfaces_.fd(), .events = POLLIN},
                                           {.fd = directories_.get(), .events = POLLIN},
                                           {.fd = reader_->events(), .events = POLLIN}}};
            poll(sources.data(), sources.size(),
                 static_cast<int>(std::chrono::ceil<milliseconds>(left).count()));
            follow_interfaces();
            std::array<char, 4096> ignored{};
            for (const auto& source : std::span(sources).subspan(1))
                while (source.fd >= 0 && read(source.fd, ignored.data(), ignored.size()) > 0) expect_change();
        }
    }

    /// Whether the manager answers. An error is savid's.
    Result<bool> look(Time now) {
        auto view = reader_->read(interfaces_);
        if (!view) {
            if (auto pruned = remove_ended(); !pruned) return Failure(pruned.error());
            return and_then(session_->report(false, {view.error() + advice()}),
                            [](std::size_t) { return Result<bool>(false); });
        }
        if (auto stated = state(*view, now); !stated) return Failure(stated.error());
        std::ranges::move(view->carried, std::back_inserter(carried_));
        const auto refusals = session_->import(carried_, false);
        if (!refusals) return Failure(refusals.error());
        carried_.clear();
        for (const auto& refusal : *refusals)
            log::warning("{}: the carried binding of {}", to_string(manager_), refusal);
        if (auto imported = leases_.import(*view, *session_, interfaces_, known_nics_); !imported)
            return Failure(imported.error());

        for (const auto& [id, message] : problems_) view->warnings.push_back(message);
        const auto nics = session_->report(true, std::move(view->warnings), view->unguarded);
        if (!nics) return Failure(nics.error());
        known_nics_ = *nics;
        return true;
    }

    [[nodiscard]] std::string advice() const {
        if (manager_ != Manager::podman) return ". Its guests keep what they have";
        return ". Without it, savi knows only what its hook has seen of a container at its start: run "
               "'systemctl enable --now podman.socket'";
    }

    /// Podman needs no service, and its hook declares containers all the same.
    Result<> remove_ended() {
        if (manager_ != Manager::podman) return {};
        const auto known = session_->declared();
        if (!known) return Failure(known.error());
        follow_interfaces();
        const auto exists = [&](const std::string& name) { return interfaces_.find(name) != nullptr; };
        ManagerStatement statement{.manager = manager_, .bridges = known->further_bridges(interfaces_)};
        // It may only have stopped, so it keeps its settings.
        for (const auto& [id, ports] : known->guests)
            if (!stated_.contains(id) && std::ranges::none_of(ports, exists))
                statement.guests.push_back({{id, ""}, {}});
        std::ranges::remove_copy_if(known->bridges, std::back_inserter(statement.gone_bridges), exists);
        return without_value(session_->state(statement));
    }

    void add_gone(ManagerStatement& statement, const View& view, const Declared& known, Time now) {
        auto earlier = std::exchange(unlisted_since_, {});
        for (const auto& [id, ports] : known.guests) {
            if (view.guests.contains(id) || (!view.whole && !stated_.contains(id))) continue;
            const auto since = earlier.try_emplace(id, now).first->second;
            if (stated_.contains(id) || !info_of(manager_).has_hook || now - since >= grace_for_hooks) {
                statement.gone_guests.push_back(id);
            } else {
                unlisted_since_[id] = since;
                looks_.insert(since + grace_for_hooks);
            }
        }
        if (view.whole)
            std::ranges::set_difference(known.bridges, view.bridges,
                                        std::back_inserter(statement.gone_bridges));
    }

    Result<> state(const View& view, Time now) {
        const auto known = session_->declared();
        if (!known) return Failure(known.error());
        ManagerStatement statement{.manager = manager_};
        add_gone(statement, view, *known, now);
        std::ranges::set_difference(view.bridges, known->bridges, std::back_inserter(statement.bridges));
        const bool restates = now >= next_restatement_;
        for (const auto& [id, guest] : view.guests) {
            const auto earlier = stated_.find(id);
            // A port that it seeks by its MAC may have come up meanwhile.
            const bool is_open = std::ranges::any_of(guest.nics, [](const StatedNic& nic) {
                return nic.place == StatedNic::Place::starting || nic.place == StatedNic::Place::unknown;
            });
            if (restates || is_open || earlier == stated_.end() || earlier->second != guest ||
                problems_.contains(id))
                statement.guests.push_back(guest);
        }
        const auto result = session_->state(statement);
        if (!result) return Failure(result.error());
        problems_.clear();
        for (const auto& [id, message] : result->problems) problems_.emplace(id, message);
        stated_ = view.guests;
        if (restates) next_restatement_ = now + restate_interval;
        return {};
    }

    Manager manager_;
    std::filesystem::path socket_;
    std::unique_ptr<Reader> reader_;
    Interfaces interfaces_;
    FileDescriptor directories_{inotify_init1(IN_NONBLOCK | IN_CLOEXEC)};
    std::optional<Session> session_;
    LeaseImporter leases_;
    /// Never empty while it waits.
    std::set<Time> looks_{Time{}};
    std::map<std::string, StatedGuest> stated_;
    std::map<std::string, Time> unlisted_since_;
    std::multimap<std::string, std::string> problems_;
    std::vector<leases::Entry> carried_;
    Time next_restatement_;
    std::size_t known_nics_ = 0;
    std::string last_error_;
};

}  // namespace

Failure follow(Manager manager, const std::filesystem::path& savid_socket, const Paths& paths) {
    auto interfaces = Interfaces::open();
    if (!interfaces) return Failure(interfaces.error());
    return Follower(manager, savid_socket, paths, *std::move(interfaces)).run();
}

}  // namespace savi::agent
