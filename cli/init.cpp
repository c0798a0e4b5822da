// savictl init
#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include "commands.hpp"
#include "doctor/first_config.hpp"
#include "features/config.hpp"
#include "util/files.hpp"
#include "util/text.hpp"

namespace savi::cli {
namespace {

/// Whether the file sets nothing but monitor mode.
bool is_as_installed(const std::filesystem::path& file) {
    const auto text = read_file(file, max_config_mebibytes).value_or("");
    std::string settings;
    for (const auto line : split(text, "\n"))
        for (const auto word : words(line.substr(0, line.find('#')))) settings += word;
    return settings == R"([daemon]mode="monitor")";
}

/// Returns where the earlier file is kept, if there was one.
Result<std::string> replace_file(const std::filesystem::path& file, const std::string& text, bool forced) {
    const auto name = printable(file.string());
    std::error_code error;
    std::string copy;
    if (std::filesystem::exists(file, error)) {
        if (!forced && !is_as_installed(file))
            return Failure(
                name +
                " has settings. Compare it with what 'savictl init' prints, or replace it with --force");
        for (int number = 1; copy.empty() || std::filesystem::exists(copy, error); ++number)
            copy = fmt::format("{}.{}.old", file.string(), number);
        if (!std::filesystem::copy_file(file, copy, error))
            return Failure(fmt::format("cannot keep a copy of {}: {}", name, error.message()));
    }
    if (file.has_parent_path()) std::filesystem::create_directories(file.parent_path(), error);
    if (const auto written = write_file(file, text); !written) return Failure(written.error());
    return copy;
}

}  // namespace

Result<Exit> write_first_config(const Invocation& invocation) {
    const auto interfaces = Interfaces::open();
    if (!interfaces) return Failure(interfaces.error());
    const auto host = doctor::survey_host(*interfaces);
    const auto text = doctor::first_config(host);
    Json answer{{"config", text}, {"file", nullptr}, {"earlier_file", nullptr}};
    if (invocation.has("write")) {
        const auto file = invocation.value("config", default_config_file);
        const auto copy = replace_file(file, text, invocation.has("force"));
        if (!copy) return Failure(copy.error());
        answer["file"] = file;
        if (!copy->empty()) answer["earlier_file"] = *copy;
    }
    if (invocation.json) {
        fmt::print("{}\n", dump(answer, 2));
    } else if (!invocation.has("write")) {
        fmt::print("{}", text);
    } else {
        fmt::print("Wrote {}, in monitor mode.\n", api::text(answer["file"]));
        if (!answer["earlier_file"].is_null())
            fmt::print("The earlier file is {}.\n", api::text(answer["earlier_file"]));
        fmt::print("Read it, and then run 'systemctl enable --now savid'.\n");
    }
    return Exit::success;
}

}  // namespace savi::cli
