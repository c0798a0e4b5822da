#include "config/toml_section.hpp"

#include <fmt/core.h>
#include <toml++/toml.h>

#include <algorithm>
#include <map>

#include "config/toml_outline.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

constexpr std::size_t most_faults = 20;

struct Document {
    std::string file_name;
    std::string_view bulk_key;
    std::vector<TomlOutline::Piece> bulk;
    /// Before the piece that is being read.
    std::size_t lines_before = 0;
    std::multimap<std::size_t, std::string> faults;
};

/// Thrown when it is no use to read on.
struct EnoughFaults {};

std::optional<std::string> info_of(const toml::node& node) {
    if (const auto* text = node.as_string()) return text->get();
    if (const auto* number = node.as_integer()) return std::to_string(number->get());
    if (const auto* flag = node.as_boolean()) return flag->get() ? "true" : "false";
    return std::nullopt;
}

std::string_view line_at(std::string_view text, std::size_t number) {
    for (; number > 1 && !text.empty(); --number)
        text.remove_prefix(std::min(text.find('\n'), text.size() - 1) + 1);
    return trimmed(text.substr(0, text.find('\n')));
}

}  // namespace

struct TomlSection::Impl {
    Document& document;
    const toml::table& table;
    std::string path;
    std::vector<std::string_view> known;
    std::size_t faults_before = document.faults.size();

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

    [[nodiscard]] std::size_t line_of(const toml::node* node) const {
        return document.lines_before + (node != nullptr ? *node : table).source().begin.line;
    }

    void fault(const toml::node* node, std::string_view key, std::string_view cause) {
        document.faults.emplace(line_of(node), place(node, key) + std::string(cause));
        if (document.faults.size() == most_faults) throw EnoughFaults{};
    }

    [[nodiscard]] bool is_within(std::size_t most, const toml::array& list, std::string_view key) {
        if (list.size() > most) fault(&list[most], key, fmt::format("the limit is {} of these", most));
        return list.size() <= most;
    }

    void enter_bulk(const Read& reader) {
        for (const auto& piece : document.bulk) {
            document.lines_before = piece.lines_before;
            const auto sections = toml::parse(piece.text);
            for (const auto& section : *sections.get_as<toml::array>(document.bulk_key))
                enter(section, document.bulk_key, reader);
        }
        document.lines_before = 0;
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

Result<> TomlSection::read_file(std::string_view text, const std::string& file_name,
                                std::string_view bulk_key, const Read& read) {
    auto outline = TomlOutline::of(text, bulk_key);
    if (!outline) return Failure(file_name + ":" + outline.error());
    Document document{file_name, bulk_key, std::move(outline->bulk)};
    try {
        const auto top = toml::parse(outline->rest);
        Impl{document, top, {}, {}}.read(read);
    } catch (const toml::parse_error& error) {
        const auto line = document.lines_before + error.source().begin.line;
        return Failure(fmt::format("{}:{}: {}: {}", file_name, line, in_quotes(line_at(text, line)),
                                   printable(error.description())));
    } catch (const EnoughFaults&) {
        document.bulk.clear();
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
    if (impl_.is_within(most_in_list, *node->as_array(), key))
        for (const auto& element : *node->as_array()) impl_.take(element, key, take);
    return true;
}

void TomlSection::table(std::string_view key, const Read& read) {
    if (const auto* node = impl_.ask(key)) impl_.enter(*node, key, read);
}

void TomlSection::tables(std::string_view key, const Read& read, std::size_t most) {
    const auto* node = impl_.ask(key);
    if (const auto* list = node != nullptr ? node->as_array() : nullptr) {
        if (impl_.is_within(most, *list, key))
            for (const auto& element : *list) impl_.enter(element, key, read);
    } else if (node != nullptr) {
        impl_.enter(*node, key, read);
    }
    if (impl_.path.empty() && key == impl_.document.bulk_key) impl_.enter_bulk(read);
}

void TomlSection::fault(std::string_view key, std::string_view cause) {
    impl_.fault(impl_.find(key), key, cause);
}

bool TomlSection::has_faults() const {
    return impl_.document.faults.size() != impl_.faults_before;
}

}  // namespace savi
