// savid's health in SAVI-LINUX-MIB: what `savictl status` shows.
#include <memory>

#include "api/status/table_use.hpp"
#include "frontends/agentx/linux_oids.hpp"
#include "util/recent.hpp"

namespace savi::mib {
namespace {

using RecentHealth = std::shared_ptr<Recent<Health>>;

enum class HealthObject : std::uint8_t {
    version = 1,
    faults,
    warnings,
    mode,
    database,
    cluster,
    ports,
    monitored_ports,
    cut_off_ports
};

Value health_value(const Service& service, const Health& health, HealthObject object) {
    const auto count_ports = [&](auto is_counted) {
        return gauge_value(static_cast<std::size_t>(std::ranges::count_if(
            service.model().ports().all(),
            [&](const auto& entry) { return entry.second.is_checked() && is_counted(entry.second); })));
    };
    switch (object) {
        case HealthObject::version: return text_value(SAVI_VERSION);
        case HealthObject::faults: return gauge_value(health.faults.size());
        case HealthObject::warnings: return gauge_value(health.warnings.size());
        case HealthObject::mode: return Integer{service.settings().mode() == Mode::monitor ? 2 : 1};
        case HealthObject::database: return Integer{health.store_error.empty() ? 1 : 2};
        case HealthObject::cluster:
            if (!health.cluster) return Integer{1};
            return Integer{health.cluster->report.connected ? 2 : 3};
        case HealthObject::ports: return count_ports([](const Port&) { return true; });
        case HealthObject::monitored_ports:
            return count_ports([](const Port& port) { return port.is_monitored(); });
        case HealthObject::cut_off_ports: break;
    }
    return gauge_value(service.model().cut_off_ports().ports(BootClock::now()).size());
}

/// The first number from 1 on whose index is not less than `from`.
std::uint64_t first_number(OidView from) {
    return from.empty() ? 1 : std::max<std::uint64_t>(std::uint64_t{from[0]} + (from.size() > 1 ? 1 : 0), 1);
}

Table problem_table(const RecentHealth& recent) {
    const auto seek = [recent](OidView from) -> std::optional<Row> {
        const Health& health = recent->get();
        for (const auto& [severity, texts] :
             {std::pair(SubId{1}, &health.faults), std::pair(SubId{2}, &health.warnings)}) {
            const auto rest = within(from, Oid{severity});
            if (const auto number = rest ? first_number(*rest) : 0; number != 0 && number <= texts->size())
                return Row{{severity, static_cast<SubId>(number)},
                           [text = phrase_value(texts->at(number - 1), 1024)](SubId) { return text; }};
        }
        return std::nullopt;
    };
    return {oid_of(LinuxGroup::problems, {1}), 3, 3, seek};
}

Table limit_table(const Service& service) {
    const auto seek = [&service](OidView from) -> std::optional<Row> {
        const auto tables = table_uses(service.model());
        const auto number = first_number(from);
        if (number > tables.size()) return std::nullopt;
        return Row{{static_cast<SubId>(number)}, [table = tables.at(number - 1)](SubId column) -> Value {
                       if (column == 2) return text_value(table.name);
                       return gauge_value(column == 3 ? table.used : table.limit);
                   }};
    };
    return {oid_of(LinuxGroup::limits, {1}), 2, 4, seek};
}

}  // namespace

std::vector<Table> health_tables(const Service& service) {
    const auto recent = std::make_shared<Recent<Health>>([&service] { return service.health(); });
    return {scalars(oid_of(LinuxGroup::health, {}), 1, std::to_underlying(HealthObject::cut_off_ports),
                    [&service, recent](SubId object) {
                        return health_value(service, recent->get(), static_cast<HealthObject>(object));
                    }),
            problem_table(recent), limit_table(service)};
}

}  // namespace savi::mib
