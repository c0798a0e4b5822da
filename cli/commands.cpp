#include "commands.hpp"

#include <fmt/core.h>

#include <fstream>
#include <nlohmann/json.hpp>

#include "datapath/detach.hpp"
#include "map_e_calc.hpp"
#include "net/text.hpp"
#include "render.hpp"
#include "settings/config.hpp"

namespace savi::cli {
namespace {

class Command {
public:
    explicit Command(const Invocation& invocation)
        : invocation_(invocation), name_(invocation.request.at("command")) {}

    Exit run() {
        if (name_ == "check") return check();
        if (name_ == "doctor") return finish(run_doctor(invocation_));
        if (name_ == "map-e calc") {
            const auto answer = calculate(invocation_.request);
            return answer ? show(*answer) : fail(answer.error());
        }
        auto client = Client::connect(invocation_.socket);
        if (name_ == "detach" &&
            (invocation_.request.contains("pin_dir") || (!client && client.error().not_running)))
            return detach_without_daemon();
        if (!client) return fail(client.error().message);
        if (name_ == "binding import") return finish(import_bindings(*client, invocation_));
        if (name_ == "binding export") return finish(export_bindings(*client, invocation_));
        if (name_ == "drops") return finish(show_drops(*client, invocation_));
        if (name_ == "history") return finish(show_history(*client, invocation_));
        if (name_ == "top") return finish(show_top(*client, invocation_));
        if (name_ == "port list") return list(*client, port_listing());
        if (name_ == "map-e rules") return list(*client, rule_listing());
        if (name_ == "binding list") return list(*client, binding_listing());
        const auto answer = client->ask(invocation_.request);
        return answer ? show(*answer) : fail(answer.error());
    }

private:
    [[nodiscard]] Exit fail(std::string_view message) const {
        print_problem(name_ == "check" ? "" : "savictl: ", message);
        if (invocation_.json) fmt::print("{}\n", dump({{"error", message}}, 2));
        return Exit::failure;
    }

    [[nodiscard]] Exit finish(const Result<Exit>& outcome) const {
        return outcome ? *outcome : fail(outcome.error());
    }

    [[nodiscard]] Exit show(const Json& answer) const {
        if (invocation_.json)
            fmt::print("{}\n", dump(answer, 2));
        else
            print_for_people(answer);
        return name_ == "status" && answer.at("ready") != true ? Exit::failure : Exit::success;
    }

    void print_for_people(const Json& answer) const {
        if (name_ == "status") return print_status(answer);
        if (name_ == "counters") return print_rows(counter_listing(), answer);
        if (name_ == "map-e calc") return print_calculation(answer);
        if (name_ == "map-e counters") return print_rows(map_e_counter_listing(), answer);
        if (name_ == "udplite counters") return print_udplite_counters(answer);
        if (name_ == "udplite endpoints") return print_rows(endpoint_listing(), answer);
        if (name_ == "forces associations") return print_rows(association_listing(), answer);
        if (name_ == "prefix list") return print_rows(prefix_listing(), answer);
        if (name_ == "binding add") return print_rows(binding_listing(), Json::array({answer}));
        if (name_.starts_with("method")) return print_rows(method_listing(), answer);
        if (name_.starts_with("port")) return print_port(answer);
        if (name_ == "detach")
            return fmt::print("Detached: nothing is filtered, and savid is not running.\n");
        if (name_ == "binding del") {
            for (const auto& row : answer) {
                const auto cells = binding_listing().cells(row);
                fmt::print("Removed {} from {} ({}).\n", cells.at(0), cells.at(1), cells.at(4));
            }
            return;
        }
        for (const auto& warning : answer.at("warnings"))
            print_problem("warning: ", warning.get<std::string>());
        if (name_ == "reload")
            return fmt::print("Reloaded.{}\n",
                              answer.at("ports_in_other_mode") == 0
                                  ? ""
                                  : " Some ports have a mode of their own: see 'savictl port list'.");
        fmt::print("The file is valid: {} bridge and {} port sections, {} bindings.\n",
                   answer.at("bridges").size(), answer.at("ports").size(), answer.at("bindings").size());
    }

    /// Nothing is printed until the list is whole, so that a script never reads half of it.
    Exit list(Client& client, const Listing& listing) const {
        std::vector<Cells> cells;
        std::string json;
        auto request = invocation_.request;
        const auto listed = client.for_each_row(request, [&](const Json& row) {
            if (invocation_.json)
                json.append(json.empty() ? "\n  " : ",\n  ").append(dump(row, -1));
            else
                cells.push_back(listing.cells(row));
        });
        if (!listed) return fail(listed.error());
        if (invocation_.json)
            fmt::print("[{}{}]\n", json, json.empty() ? "" : "\n");
        else
            listing.print(cells);
        return Exit::success;
    }

    [[nodiscard]] Exit check() const {
        const auto config = load_config(invocation_.request.at("file"));
        if (!config) return fail(config.error());
        Json answer{{"valid", true},          {"bridges", Json::array()},
                    {"ports", Json::array()}, {"bindings", Json::array()},
                    {"map_e", Json::array()}, {"warnings", config->warnings}};
        for (const auto& bridge : config->bridges)
            answer["bridges"].push_back({{"name", bridge.name}, {"trusted", bridge.trusted}});
        for (const auto& port : config->ports) answer["ports"].push_back(port.pattern);
        for (const auto& [port, rows] : config->bindings) {
            for (const auto& [key, binding] : rows) {
                Json macs = Json::array();
                for (const auto& mac : binding.macs) macs.push_back(to_string(mac));
                answer["bindings"].push_back(
                    {{"address", to_string(key.prefix)}, {"port", port}, {"macs", macs}});
            }
        }
        for (const auto& section : config->map_e)
            answer["map_e"].push_back({{"interface", section.pattern},
                                       {"role", to_string(section.domain->role)},
                                       {"rules", section.domain->rules.size()}});
        return show(answer);
    }

    [[nodiscard]] Exit detach_without_daemon() const {
        std::string pin_dir;
        if (const auto given = invocation_.request.find("pin_dir"); given != invocation_.request.end())
            pin_dir = given->second;
        else if (std::ifstream note(pin_note_of(invocation_.socket)); !std::getline(note, pin_dir))
            pin_dir = invocation_.socket == Instance().socket ? Instance().pin_dir : "";
        // The default directory may be another instance's.
        if (pin_dir.empty())
            return fail("no savid has used " + printable(invocation_.socket) +
                        ": give its --socket or its --pin-dir");
        const auto detached = detach_pinned(pin_dir);
        return detached ? show({{"detached", true}}) : fail(detached.error());
    }

    const Invocation& invocation_;
    std::string name_;
};

}  // namespace

Exit run(const Invocation& invocation) {
    return Command(invocation).run();
}

}  // namespace savi::cli
