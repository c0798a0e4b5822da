#include "daemon/agents.hpp"

#include <sys/wait.h>

#include <algorithm>
#include <csignal>

#include "api/plan/planners.hpp"
#include "daemon/process.hpp"
#include "util/log.hpp"
#include "util/spawn.hpp"

namespace savi {
namespace {

constexpr Duration agent_check_interval = std::chrono::seconds(1);
constexpr Duration restart_pause = std::chrono::seconds(5);
/// An agent reports every five seconds, and gives its manager five to answer.
constexpr Duration silence_to_warn = std::chrono::seconds(15);
constexpr Duration silence_to_restart = std::chrono::minutes(2);

}  // namespace

Agents::~Agents() {
    for (const auto& [manager, agent] : agents_)
        if (agent.process != 0) kill(agent.process, SIGKILL);
}

bool Agents::is_wanted(Manager manager) const {
    const auto& config = service_.settings().config;
    if (!config.manager(manager).enabled) return false;
    if (config.manager_sections.contains(manager)) return true;
    // CNI needs no section. Its plugin makes this directory.
    std::error_code ignored;
    const auto known = withdrawal_of(manager, service_.settings(), service_.model());
    return !known.gone_guests.empty() || !known.gone_bridges.empty() ||
           std::filesystem::exists(config.instance.socket.parent_path() / to_string(manager), ignored);
}

void Agents::follow_config() {
    for (auto& [manager, agent] : agents_) end(agent);
    agents_.clear();
    for (const auto& info : managers) {
        if (service_.settings().config.manager(info.manager).enabled) continue;
        auto all = withdrawal_of(info.manager, service_.settings(), service_.model());
        if (all.gone_guests.empty() && all.gone_bridges.empty()) continue;
        log::info("{} is off: removing its {} guests", info.name, all.gone_guests.size());
        service_.change({std::move(all)}, [](const std::expected<Plan, Rejection>& done) {
            if (!done) log::error("{}", done.error().message);
        });
    }
    start_wanted();
}

void Agents::start_wanted() {
    for (const auto& info : managers)
        if (!agents_.contains(info.manager) && is_wanted(info.manager))
            start(info.manager, agents_[info.manager]);
}

void Agents::start(Manager manager, Agent& agent) {
    const auto& config = service_.settings().config;
    std::vector<std::string> words{agent_program(), "follow", std::string(to_string(manager)),
                                   config.instance.socket};
    std::ranges::copy(config.manager(manager).paths, std::back_inserter(words));
    agent.started = agent.heard = BootClock::now();
    const auto process = spawn(std::move(words));
    agent.process = process.value_or(0);
    if (!process) set_report(manager, agent, {.warnings = {process.error()}});
}

void Agents::end(Agent& agent) {
    if (agent.process == 0) return;
    kill(agent.process, SIGKILL);
    ending_.push_back(std::exchange(agent.process, 0));
}

void Agents::set_report(Manager manager, Agent& agent, ManagerReport report) {
    for (const auto& warning : report.warnings)
        if (std::ranges::count(agent.report.warnings, warning) == 0)
            log::warning("{}: {}", to_string(manager), warning);
    if (report.answers && !agent.report.answers) log::info("{}: followed", to_string(manager));
    // While a manager does not answer, its guests are taken to run on.
    if (!report.answers) report.unguarded = std::move(agent.report.unguarded);
    agent.report = std::move(report);
}

void Agents::take_report(Manager manager, const ManagerReport& report) {
    const auto agent = agents_.find(manager);
    if (agent == agents_.end()) return;
    agent->second.heard = BootClock::now();
    set_report(manager, agent->second, report);
}

void Agents::advance(Time now) {
    if (now < next_check_) return;
    next_check_ = now + agent_check_interval;
    std::erase_if(ending_, [](pid_t process) { return waitpid(process, nullptr, WNOHANG) != 0; });
    for (auto& [manager, agent] : agents_) {
        if (agent.process != 0 && waitpid(agent.process, nullptr, WNOHANG) != 0) {
            agent.process = 0;
            set_report(manager, agent, {.warnings = {"its agent has ended, and is started again"}});
        }
        if (agent.process != 0 && now - agent.heard > silence_to_warn)
            set_report(manager, agent,
                       {.warnings = {"its agent hangs, so changes to its guests are not followed"}});
        if (now - agent.heard > silence_to_restart) end(agent);
        if (agent.process == 0 && now - agent.started >= restart_pause) start(manager, agent);
    }
}

void Agents::add_to(Health& health) const {
    for (const auto& [manager, agent] : agents_) {
        health.managers[manager] = agent.report.answers;
        std::ranges::copy(agent.report.unguarded, std::back_inserter(health.unguarded_nics));
        for (const auto& warning : agent.report.warnings)
            health.warnings.push_back(fmt::format("{}: {}", to_string(manager), warning));
    }
}

}  // namespace savi
