#include "frontends/agentx/subagent.hpp"

#include <sys/eventfd.h>

#include <condition_variable>
#include <mutex>

#include "api/feature.hpp"
#include "frontends/agentx/notifier.hpp"
#include "frontends/agentx/read_ahead.hpp"
#include "frontends/agentx/registrar.hpp"
#include "frontends/agentx/savi_mib.hpp"
#include "util/file_descriptor.hpp"

#include "frontends/agentx/net_snmp.hpp"

namespace savi {

namespace {

/// The first is the only one that takes a SET.
std::vector<mib::Module> modules_of(const Service& service) {
    std::vector<mib::Module> modules{mib::savi_mib(service), mib::linux_mib(service)};
    for (const auto& feature : service.features()) modules.push_back(feature->standard_mib());
    return modules;
}

}  // namespace

struct Subagent::Shared : std::enable_shared_from_this<Shared> {
    using Finish = std::function<void()>;

    Shared(const std::string& master, Service& target, Post poster, OnStatus listener)
        : service(target),
          post(std::move(poster)),
          on_status(std::move(listener)),
          registrar(master, modules) {}

    Service& service;
    Post post;
    OnStatus on_status;
    FileDescriptor wake{eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)};
    std::vector<mib::Module> modules = modules_of(service);
    mib::Registrar registrar;
    mib::Notifier notifier;
    SnmpStatus reported;
    /// When the master agent's sysUpTime was zero.
    Time master_started = never;
    /// Takes back the SET that was committed last.
    std::optional<Plan> undo;
    mib::ReadAhead ahead;

    std::mutex mutex;
    std::condition_variable changed;
    /// When the thread last began to wait for the master. Never while it waits for the model.
    Time waiting_since = never;
    bool stopping = false;
    bool stopped = false;
    bool work_done = false;

    /// Runs work on the model's thread, and waits until that calls its argument. False once stopping.
    bool on_model(const std::function<void(Finish)>& work) {
        std::unique_lock lock(mutex);
        if (stopping) return false;
        work_done = false;
        waiting_since = never;
        const auto start = BootClock::now();
        post([work, self = shared_from_this()] {
            work([self] {
                const std::lock_guard guard(self->mutex);
                self->work_done = true;
                self->changed.notify_all();
            });
        });
        changed.wait(lock, [&] { return work_done || stopping; });
        waiting_since = BootClock::now();
        notifier.on_own_delay(waiting_since - start);
        return work_done;
    }

    void report(const SnmpStatus& status) {
        const std::lock_guard lock(mutex);
        if (!stopping && std::exchange(reported, status) != status) on_status(status);
    }
};

namespace {

using Requests = std::vector<netsnmp_request_info*>;
using Shared = Subagent::Shared;

constexpr const char* application = "savid";
constexpr int seconds_between_attempts = 2;
/// The thread pings the master, or tries to connect, at that interval. So it never waits for longer unless
/// the master does not answer.
constexpr Duration stuck_after = std::chrono::seconds(2 * seconds_between_attempts);
/// A master that hangs keeps its session for this long, and nothing is sent to it twice.
constexpr int seconds_for_answer = 300;

/// net-snmp frees the argument of a callback at shutdown, so callbacks find the state here.
Shared*& current() {
    static Shared* shared = nullptr;
    return shared;
}

std::vector<mib::Variable> variables_of(const Requests& requests) {
    std::vector<mib::Variable> result;
    for (const auto* request : requests) result.push_back(mib::read_variable(*request->requestvb));
    return result;
}

void answer(const mib::Module& module, netsnmp_agent_request_info& info, netsnmp_request_info& request) {
    const auto name = mib::read_variable(*request.requestvb).name;
    if (info.mode == MODE_GET || request.inclusive != 0) {
        const auto value = module.get(name);
        if (value) return mib::write_variable(*request.requestvb, {name, *value}, current()->master_started);
        if (info.mode == MODE_GET) {
            const bool no_object = value.error() == mib::Missing::no_such_object;
            snmp_set_var_typed_value(request.requestvb, no_object ? SNMP_NOSUCHOBJECT : SNMP_NOSUCHINSTANCE,
                                     nullptr, 0);
            return;
        }
    }
    if (const auto next = module.next(name)) {
        mib::write_variable(*request.requestvb, *next, current()->master_started);
        current()->ahead.fill(module, next->name);
    }
}

bool answer_from_ahead(const mib::Module& module, netsnmp_request_info& request) {
    const auto name = mib::read_variable(*request.requestvb).name;
    if (request.inclusive != 0 || !mib::starts_with(name, module.root)) return false;
    const auto next = current()->ahead.take(name, BootClock::now());
    if (next) mib::write_variable(*request.requestvb, *next, current()->master_started);
    return next.has_value();
}

/// The model may change between the phases of a SET, so the commit checks everything again.
void run_set_phase(Shared& shared, int mode, const Requests& requests,
                   std::optional<mib::SetFailure>& failure, const Shared::Finish& finish) {
    const auto commit = [&](const Plan& plan, mib::SetError error) {
        shared.service.commit_and_trace(
            Via::snmp, plan, [&shared, &failure, finish, error](std::expected<Plan, Rejection> undo) {
                if (undo)
                    shared.undo = *std::move(undo);
                else
                    failure = {error, 0};
                finish();
            });
    };
    const auto undo = std::exchange(shared.undo, std::nullopt);
    if (mode == MODE_SET_UNDO) return undo ? commit(*undo, mib::SetError::undo_failed) : finish();

    const auto plan = mib::plan_set(variables_of(requests), shared.service, BootClock::now());
    if (plan && mode == MODE_SET_ACTION) return commit(*plan, mib::SetError::commit_failed);
    if (!plan) failure = plan.error();
    if (failure && mode == MODE_SET_ACTION) failure->error = mib::SetError::commit_failed;
    finish();
}

int handle(netsnmp_mib_handler* handler, netsnmp_handler_registration* /*registration*/,
           netsnmp_agent_request_info* info, netsnmp_request_info* first) {
    Shared& shared = *current();
    const auto& module = *static_cast<const mib::Module*>(handler->myvoid);
    Requests requests;
    for (auto* request = first; request != nullptr; request = request->next)
        if (request->processed == 0 && !(info->mode == MODE_GETNEXT && answer_from_ahead(module, *request)))
            requests.push_back(request);
    if (requests.empty()) return SNMP_ERR_NOERROR;

    const int mode = info->mode;
    std::optional<mib::SetFailure> failure;
    bool served = true;
    if (mode == MODE_GET || mode == MODE_GETNEXT) {
        served = shared.on_model([&](const Shared::Finish& finish) {
            for (auto* request : requests) answer(module, *info, *request);
            finish();
        });
    } else if (mode == MODE_SET_RESERVE1 || mode == MODE_SET_ACTION || mode == MODE_SET_UNDO) {
        shared.ahead.clear();
        served = shared.on_model([&](const Shared::Finish& finish) {
            shared.service.serialize([&, finish] { run_set_phase(shared, mode, requests, failure, finish); });
        });
    }
    if (failure)
        netsnmp_set_request_error(info, requests.at(failure->position), std::to_underlying(failure->error));
    return served ? SNMP_ERR_NOERROR : SNMP_ERR_GENERR;
}

void on_wake(int fd, void* /*unused*/) {
    eventfd_t count = 0;
    eventfd_read(fd, &count);
}

int on_open(int /*major*/, int /*minor*/, void* session, void* /*unused*/) {
    // net-snmp has just taken the uptime from the master's answer. It is noted once, so that a stamp never
    // varies.
    current()->master_started = BootClock::now() - mib::Centiseconds(netsnmp_get_agent_uptime());
    current()->registrar.on_open(*static_cast<netsnmp_session*>(session));
    current()->notifier.on_open(*static_cast<netsnmp_session*>(session));
    return 0;
}

int on_close(int /*major*/, int /*minor*/, void* /*session*/, void* /*unused*/) {
    current()->registrar.on_close();
    current()->notifier.on_close();
    current()->report({});
    return 0;
}

/// The subagent reads no net-snmp files, and writes none.
void configure(const std::string& master) {
    netsnmp_register_loghandler(NETSNMP_LOGHANDLER_NONE, LOG_DEBUG);
    for (const int flag : {NETSNMP_DS_LIB_DONT_READ_CONFIGS, NETSNMP_DS_LIB_DONT_PERSIST_STATE,
                           NETSNMP_DS_LIB_DISABLE_PERSISTENT_LOAD, NETSNMP_DS_LIB_DISABLE_PERSISTENT_SAVE,
                           NETSNMP_DS_LIB_ALARM_DONT_USE_SIG})
        netsnmp_ds_set_boolean(NETSNMP_DS_LIBRARY_ID, flag, 1);
    netsnmp_ds_set_boolean(NETSNMP_DS_APPLICATION_ID, NETSNMP_DS_AGENT_ROLE, 1);
    netsnmp_ds_set_string(NETSNMP_DS_APPLICATION_ID, NETSNMP_DS_AGENT_X_SOCKET, master.c_str());
    netsnmp_set_mib_directory("");
    set_persistent_directory("/dev/null");
    init_agent(application);
    netsnmp_ds_set_int(NETSNMP_DS_LIBRARY_ID, NETSNMP_DS_LIB_RETRIES, 0);
    netsnmp_ds_set_int(NETSNMP_DS_LIBRARY_ID, NETSNMP_DS_LIB_TIMEOUT, seconds_for_answer);
    netsnmp_ds_set_int(NETSNMP_DS_APPLICATION_ID, NETSNMP_DS_AGENT_AGENTX_PING_INTERVAL,
                       seconds_between_attempts);
    snmp_register_callback(SNMP_CALLBACK_APPLICATION, SNMPD_CALLBACK_INDEX_START, on_open, nullptr);
    snmp_register_callback(SNMP_CALLBACK_APPLICATION, SNMPD_CALLBACK_INDEX_STOP, on_close, nullptr);
}

void serve(Shared& shared, const std::string& master) {
    current() = &shared;
    configure(master);
    for (auto& module : shared.modules) {
        const auto root = mib::to_net_snmp(module.root);
        // One registration for the whole module gives the handler all the variables of a SET at once.
        const bool writable = &module == shared.modules.data();
        auto* registration =
            netsnmp_create_handler_registration(module.name.c_str(), handle, root.data(), root.size(),
                                                writable ? HANDLER_CAN_RWRITE : HANDLER_CAN_RONLY);
        registration->handler->myvoid = &module;
        netsnmp_register_handler(registration);
    }
    register_readfd(shared.wake.get(), on_wake, nullptr);
    std::unique_lock lock(shared.mutex);
    shared.waiting_since = BootClock::now();
    lock.unlock();
    init_snmp(application);

    lock.lock();
    while (!shared.stopping) {
        shared.waiting_since = BootClock::now();
        lock.unlock();
        auto status = shared.registrar.advance(BootClock::now());
        shared.notifier.advance(shared.master_started);
        if (status.warning.empty()) status.warning = shared.notifier.warning();
        shared.report(status);
        agent_check_and_process(1);
        lock.lock();
    }
    lock.unlock();
    snmp_shutdown(application);
    lock.lock();
    shared.stopped = true;
    shared.changed.notify_all();
}

}  // namespace

Subagent::Subagent(const std::string& master, Service& service, Post post, OnStatus on_status)
    : shared_(std::make_shared<Shared>(master, service, std::move(post), std::move(on_status))),
      thread_([shared = shared_, master] { serve(*shared, master); }) {}

Subagent::~Subagent() {
    std::unique_lock lock(shared_->mutex);
    shared_->stopping = true;
    shared_->changed.notify_all();
    eventfd_write(shared_->wake.get(), 1);
    const bool stopped =
        shared_->changed.wait_for(lock, std::chrono::seconds(1), [&] { return shared_->stopped; });
    lock.unlock();
    if (stopped)
        thread_.join();
    else
        thread_.detach();
}

void Subagent::notify(mib::Notification notification) {
    shared_->notifier.push(std::move(notification));
    eventfd_write(shared_->wake.get(), 1);
}

std::uint64_t Subagent::lost_notifications() const {
    return shared_->notifier.lost();
}

std::optional<Duration> Subagent::stuck_for(Time now) const {
    const std::lock_guard lock(shared_->mutex);
    const auto since = shared_->waiting_since;
    return since != never && now - since > stuck_after ? std::optional(now - since) : std::nullopt;
}

}  // namespace savi
