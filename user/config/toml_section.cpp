#include "config/toml_section.hpp"

#include <fmt/core.h>
#include <toml++/toml.h>

#include <algorithm>
#include <map>

#include "util/text.hpp"

namespace savi {
namespace {

constexpr std::size_t most_faults = 20;

struct Document {
    std::string file_name;
    std::multimap<toml::source_index, std::string> faults;
    /// With those that are not shown.
    std::size_t fault_count = 0;
};

std::optional<std::string> info_of(const toml::node& node) {
    if (const auto* text = node.as_string()) return text->get();
    if (const auto* number = node.as_integer()) return std::to_string(number->get());
    if (const auto* flag = node.as_boolean()) return flag->get() ? "true" : "false";
    return std::nullopt;
}

/// The parser recurses once for each dot of a key, with no limit of its own.
Result<> check_key_depth(std::string_view text, const std::string& file_name) {
    constexpr std::ptrdiff_t most_dots = 256;
    std::size_t number = 0;
    for (const auto line : split(text, "\n")) {
        ++number;
        if (std::ranges::count(line, '.') > most_dots && !trimmed(line).starts_with('#'))
            return Failure(
                fmt::format("{}:{}: more than {} dots in one line: split it", file_name, number, most_dots));
    }
    return {};
}

}  // namespace

struct TomlSection::Impl {
    Document& document;
    const toml::table& table;
    std::string path;
    std::vector<std::string_view> known;
    std::size_t faults_before = document.fault_count;

    [[nodiscard]] const toml::node* find(std::string_view key) const {
        if (const auto* exact = table.get(key)) return exact;
        for (const auto& [name, node] : table)
            if (lower_case(name.str()) == key) return &node;
        return nullptr;
    }

    const toml::node* ask(std::string_view key) {
        known.push_back(key);
        return find(key);
    }

    [[nodiscard]] std::string place(const toml::node* node, std::string_view key) const {
        return fmt::format("{}:{}: {}{}: ", document.file_name, line_of(node), path,
                           printable(key.substr(0, 64)));
    }

    [[nodiscard]] toml::source_index line_of(const toml::node* node) const {
        return (node != nullptr ? *node : table).source().begin.line;
    }

    void fault(const toml::node* node, std::string_view key, std::string_view cause) {
        if (document.fault_count++ < most_faults)
            document.faults.emplace(line_of(node), place(node, key) + std::string(cause));
    }

    void take(const toml::node& node, std::string_view key, const Take& taker) {
        const auto text = info_of(node);
        if (!text) return fault(&node, key, "expected one string, whole number, true or false");
        if (const auto taken = taker(*text); !taken) fault(&node, key, taken.error());
    }

    void enter(const toml::node& node, std::string_view key, const Read& reader) {
        if (const auto* inner = node.as_table())
            return Impl{document, *inner, path + std::string(key) + ".", {}}.read(reader);
        fault(&node, key, fmt::format("expected a section, such as [{}{}]", path, key));
    }

    void read(const Read& reader) {
        TomlSection section(*this);
        reader(section);
        for (const auto& [name, node] : table) {
            const auto key = lower_case(name.str());
            if (std::ranges::find(known, key) == known.end())
                fault(&node, name.str(), "unknown key" + advice(key));
            else if (find(key) != &node)
                fault(&node, name.str(), "given twice, in different letter case");
        }
    }

    [[nodiscard]] std::string advice(std::string_view key) const {
        if (const auto near = nearest(key, known)) return fmt::format("; did you mean '{}'?", *near);
        std::string list;
        for (const auto name : known) list.append(list.empty() ? "" : ", ").append(name);
        return "; the keys here are " + list;
    }
};

Result<> TomlSection::read_file(std::string_view text, const std::string& file_name, const Read& read) {
    if (auto depth = check_key_depth(text, file_name); !depth) return depth;
    Document document{file_name, {}};
    try {
        const auto top = toml::parse(text);
        Impl{document, top, {}, {}}.read(read);
    } catch (const toml::parse_error& error) {
        const auto line = error.source().begin.line;
        const auto lines = split(text, "\n");
        const auto shown = line >= 1 && line <= lines.size() ? trimmed(lines[line - 1]) : std::string_view();
        return Failure(
            fmt::format("{}:{}: {}: {}", file_name, line, in_quotes(shown), printable(error.description())));
    }
    std::string all;
    for (const auto& [line, fault] : document.faults) all.append(all.empty() ? "" : "\n").append(fault);
    if (all.empty()) return {};
    return Failure(all);
}

bool TomlSection::value(std::string_view key, const Take& take) {
    const auto* node = impl_.ask(key);
    if (node != nullptr) impl_.take(*node, key, take);
    return node != nullptr;
}

bool TomlSection::values(std::string_view key, const Take& take) {
    const auto* node = impl_.find(key);
    if (node == nullptr || !node->is_array()) return value(key, take);
    impl_.ask(key);
    for (const auto& element : *node->as_array()) impl_.take(element, key, take);
    return true;
}

void TomlSection::table(std::string_view key, const Read& read) {
    if (const auto* node = impl_.ask(key)) impl_.enter(*node, key, read);
}

void TomlSection::tables(std::string_view key, const Read& read) {
    const auto* node = impl_.find(key);
    if (node == nullptr || !node->is_array()) return table(key, read);
    impl_.ask(key);
    for (const auto& element : *node->as_array()) impl_.enter(element, key, read);
}

void TomlSection::fault(std::string_view key, std::string_view cause) {
    impl_.fault(impl_.find(key), key, cause);
}

bool TomlSection::has_faults() const {
    return impl_.document.fault_count != impl_.faults_before;
}

}  // namespace savi
