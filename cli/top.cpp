// savictl top
#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include <thread>

#include "commands.hpp"
#include "screen.hpp"
#include "util/time_text.hpp"

namespace savi::cli {
namespace {

constexpr std::size_t recent_drops = 5;

class Observer {
public:
    Observer(Client& client, const Invocation& invocation) : client_(client) {
        if (invocation.has("guest"))
            drops_request_["guest"] = ports_request_["guest"] = invocation.value("guest");
    }

    /// The rates are those since the last call.
    Json look() {
        const auto status = valid(client_.ask({{"command", "status"}}));
        const auto ports = valid(client_.rows(ports_request_));
        const auto counters = valid(client_.ask({{"command", "counters"}}));
        const auto now = BootClock::now();
        valid(client_.for_each_row(drops_request_, [&](const Json& row) {
            recent_.push_back(row);
            recent_.back().erase("frame");
            if (recent_.size() > recent_drops) recent_.erase(0);
        }));

        Counts counts;
        for (const auto& row : counters)
            counts[row.at("port").get<std::string>()][row.at("reason").get<std::string>()] +=
                row.at("packets").get<std::uint64_t>();
        const std::chrono::duration<double> elapsed = now - std::exchange(looked_, now);
        std::vector<Json> rows;
        for (const auto& port : ports) rows.push_back(port_row(port, counts, elapsed.count()));
        counts_ = std::move(counts);
        std::ranges::sort(rows, {}, [](const Json& row) {
            return std::tuple(-row.at("drop_rate").get<double>(), -row.at("dropped").get<double>(),
                              row.at("port").get<std::string>());
        });
        return {{"time", utc_text(wall_second())}, {"status", status}, {"ports", rows}, {"drops", recent_}};
    }

private:
    /// By port, and then by reason.
    using Counts = std::map<std::string, std::map<std::string, std::uint64_t>>;

    Json port_row(const Json& port, Counts& counts, double seconds) {
        const auto name = port.at("name").get<std::string>();
        std::uint64_t total = 0;
        std::uint64_t fresh = 0;
        std::tuple<std::uint64_t, std::uint64_t, std::string> leading;
        for (const auto& [reason, count] : counts[name]) {
            const auto before = counts_[name][reason];
            const auto added = count >= before ? count - before : count;  // a new interface may have the name
            total += count;
            fresh += added;
            leading = std::max(leading, std::tuple(added, count, reason));
        }
        return {{"port", name},
                {"guest", port.at("guest")},
                {"link", port.at("link")},
                {"up", port.at("up")},
                {"mode", port.at("mode")},
                {"trusted", port.at("checks") == Json::array({"savi"}) &&
                                port.at("ipv4").at("trust") == true && port.at("ipv6").at("trust") == true},
                {"ipv4_bindings", port.at("ipv4").at("bindings")},
                {"ipv6_bindings", port.at("ipv6").at("bindings")},
                {"drop_rate", std::round(10 * static_cast<double>(fresh) / seconds) / 10},
                {"dropped", total},
                {"reason", total == 0 ? Json(nullptr) : Json(std::get<2>(leading))}};
    }

    Client& client_;
    Counts counts_;
    Time looked_;
    Arguments ports_request_{{"command", "port list"}};
    Arguments drops_request_{{"command", "drops"}};
    Json recent_ = Json::array();
};

std::vector<std::string> lines_of(const Json& view, std::size_t height) {
    const auto& status = view.at("status");
    std::vector<std::string> lines{fmt::format("{}  up {}  {} ports  {} of {} bindings  {} dropped",
                                               local_time(view.at("time")), seconds_text(status.at("uptime")),
                                               text(status.at("ports")), text(status.at("bindings")),
                                               text(status.at("capacity")), text(status.at("dropped")))};
    for (const auto& [key, label] : {std::pair("faults", "FAULT: "), std::pair("warnings", "warning: ")})
        if (const auto& all = status.at(key); !all.empty())
            lines.push_back(label + text(all.front()) +
                            (all.size() > 1 ? fmt::format(" (and {} more)", all.size() - 1) : ""));
    lines.emplace_back();

    std::vector<std::string> footer;
    for (const auto& row : view.at("drops")) {
        if (footer.empty()) footer = {"", "LATEST DROPS"};
        footer.push_back(fmt::format("{}  {}  {}", local_time(row.at("time")).substr(11),
                                     text(row.at("port")), why_dropped(row)));
    }
    const auto& ports = view.at("ports");
    const auto other_lines = lines.size() + footer.size() + 2;
    const auto shown = std::min(ports.size(), std::max(height, other_lines + 2) - other_lines);
    Table table({"PORT", "GUEST", "LINK", "MODE", "IPV4", "IPV6", "DROPS/S", "DROPPED", "MAIN REASON"});
    for (const auto& port : std::span(ports.get_ref<const Json::array_t&>()).first(shown))
        table.add({text(port.at("port")), text(port.at("guest")), text(port.at("link")),
                   (port.at("trusted") == true ? "trusted" : text(port.at("mode"))) +
                       (port.at("up") == true ? "" : ",down"),
                   text(port.at("ipv4_bindings")), text(port.at("ipv6_bindings")), text(port.at("drop_rate")),
                   text(port.at("dropped")), text(port.at("reason"))});
    table.for_each_line([&](std::string_view line) { lines.emplace_back(line); });
    if (const auto hidden = ports.size() - shown; hidden != 0)
        lines.push_back(fmt::format("and {} more", hidden));
    std::ranges::move(footer, std::back_inserter(lines));
    return lines;
}

}  // namespace

Result<Exit> show_top(Client& client, const Invocation& invocation) {
    const auto interval = std::chrono::duration_cast<Duration>(
        std::chrono::duration<double>(std::stod(invocation.value("interval", "1"))));
    const auto count = std::stoull(invocation.value("count", "0"));
    Observer observer(client, invocation);
    observer.look();
    std::optional<Screen> screen;
    if (!invocation.json && count == 0 && Screen::is_available()) screen.emplace();

    for (std::size_t shown = 0; count == 0 || shown < count; ++shown) {
        if (!screen)
            std::this_thread::sleep_for(interval);
        else if (!screen->wait(shown == 0 ? std::min<Duration>(interval, std::chrono::milliseconds(200))
                                          : interval))
            break;
        const auto view = observer.look();
        if (screen) {
            auto lines = lines_of(view, Screen::height());
            lines.front() += "  (q quits)";
            Screen::draw(lines);
        } else if (invocation.json)
            fmt::print("{}\n", dump(view, -1));
        else
            fmt::print("{}{}\n", shown == 0 ? "" : "\n", fmt::join(lines_of(view, SIZE_MAX), "\n"));
        if (std::fflush(stdout) != 0) return Failure("cannot write the output: " + error_text());
    }
    return Exit::success;
}

}  // namespace savi::cli
