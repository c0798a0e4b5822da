// ISC dhcpd: statements that end with a semicolon or a block, as dhcpd.leases(5) describes them.
#include <algorithm>

#include "sources/lease_files/reading.hpp"

namespace savi::leases {
namespace {

constexpr int deepest = 16;
constexpr std::size_t most_words_in_record = 100'000;

struct Statement {
    std::size_t line = 0;
    /// In lower case. A string has its escapes undone, and a quote in front.
    std::vector<std::string> words;
    std::vector<Statement> block;

    [[nodiscard]] std::string_view word(std::size_t index) const {
        return index < words.size() ? std::string_view(words[index]) : "";
    }
};

class Scanner {
public:
    explicit Scanner(std::string_view text) : rest_(text) {}

    [[nodiscard]] std::size_t line() const { return line_; }

    bool at_end() {
        while (!rest_.empty()) {
            if (rest_[0] == '#')
                rest_.remove_prefix(std::min(rest_.find('\n'), rest_.size()));
            else if (std::string_view(" \t\r\n").contains(rest_[0]))
                take();
            else
                break;
        }
        return rest_.empty();
    }

    Statement statement(int depth = 0) {
        if (depth == 0) words_left_ = most_words_in_record;
        if (depth > deepest) throw Fault{"the blocks are nested too deeply", line_};
        Statement result{line_, {}, {}};
        while (next() != ';' && next() != '{') {
            if (next() == '}') throw Fault{"a ';' is missing before '}'", line_};
            result.words.push_back(next() == '"' ? quoted() : bare());
        }
        if (take() == ';') return result;
        while (next() != '}') result.block.push_back(statement(depth + 1));
        take();
        return result;
    }

private:
    char next() {
        if (at_end()) throw Fault{"the file ends inside this statement"};
        if (words_left_-- == 0) throw Fault{"this statement is too long"};
        return rest_[0];
    }

    char take() {
        if (rest_.empty()) throw Fault{"the file ends inside a string"};
        const char letter = rest_[0];
        rest_.remove_prefix(1);
        if (letter == '\n') ++line_;
        return letter;
    }

    std::string bare() {
        const auto word = rest_.substr(0, rest_.find_first_of(" \t\r\n;{}\"#"));
        rest_.remove_prefix(word.size());
        return lower_case(word);
    }

    std::string quoted() {
        std::string text(1, take());
        for (char letter = take(); letter != '"'; letter = take()) {
            const auto octal = letter == '\\' && rest_.size() >= 3
                                   ? parse_number<std::uint8_t>(rest_.substr(0, 3), 8)
                                   : std::nullopt;
            if (octal) rest_.remove_prefix(3);
            if (letter == '\\') letter = octal ? static_cast<char>(*octal) : take();
            text += letter;
        }
        return text;
    }

    std::string_view rest_;
    std::size_t line_ = 1;
    std::size_t words_left_ = 0;
};

bool is_association(std::string_view word) {
    return word == "ia-na" || word == "ia-ta" || word == "ia-pd";
}

bool is_isc_aside(std::string_view word) {
    constexpr std::array<std::string_view, 7> words{
        "authoring-byte-order", "server-duid", "failover", "group", "subgroup", "class", "subclass"};
    return std::ranges::find(words, word) != words.end();
}

/// "ends never", "ends epoch SECONDS", or "ends WEEKDAY DATE TIME" in UTC, which OpenBSD says in a last word.
std::optional<WallSecond> end_of(const Statement& ends) {
    if (ends.word(1) == "never") return std::nullopt;
    const auto period = ends.word(1) == "epoch"
                            ? parse_period(fmt::format("@{}", ends.word(2)), {})
                            : parse_period(fmt::format("{} {} utc", ends.word(2), ends.word(3)), {});
    if (!period || ends.words.size() != (ends.word(1) == "epoch" ? 3U : 4U) + (ends.word(4) == "utc" ? 1 : 0))
        throw Fault{"'ends' needs a time such as 2 2026/12/15 14:30:00", ends.line};
    return period->first;
}

Entry read_lease(const Statement& lease) {
    const auto prefix = Prefix::parse(lease.word(1));
    if (!prefix)
        throw Fault{
            lease.words.size() == 1 ? "this is the lease file of a client, not of a server" : prefix.error(),
            lease.line};
    Entry entry{lease.line, *prefix};
    bool has_end = false;
    for (const auto& inner : lease.block) {
        if (inner.word(0) == "ends") entry.expires = end_of(inner);
        has_end |= inner.word(0) == "ends";
        if (inner.word(0) == "hardware" && inner.word(1) == "ethernet")
            set_hardware_address(entry, inner.word(2));
        // A BOOTP lease is active too, under a name of its own.
        if (inner.word(0) == "binding" && inner.word(2) != "active" && inner.word(2) != "bootp")
            entry.ended = "the lease is " + printable(inner.word(2).substr(0, 20));
    }
    if (!has_end && entry.ended.empty()) entry.ended = "the lease has no end, so it was never granted";
    return entry;
}

/// Its name is the IAID and then the DUID.
void read_association(const Statement& association, Reading& reading) {
    const auto name = association.word(1);
    const auto bytes =
        name.starts_with('"') ? Bytes(name.begin() + 1, name.end()) : parse_hex(name).value_or(Bytes{});
    Reader duid(bytes);
    duid.skip(4);
    for (const auto& inner : association.block) {
        if (inner.word(0) != "iaaddr" && inner.word(0) != "iaprefix") continue;
        auto entry = read_lease(inner);
        guess_mac(entry, duid.rest());
        reading.add(std::move(entry));
    }
}

void read_record(const Statement& record, Reading& reading) {
    const auto kind = record.word(0);
    if (kind == "lease") return reading.add(read_lease(record));
    if (is_association(kind)) return read_association(record, reading);
    if (kind != "host" && !kind.empty() && !is_isc_aside(kind))
        throw Fault{in_quotes(kind) + " does not belong in a lease file of ISC dhcpd"};
    for (const auto& inner : record.block)
        if (const auto fixed = Prefix::parse(inner.word(1)); fixed && inner.word(0) == "fixed-address")
            reading.add({.prefix = *fixed,
                         .ended = "it is a host's fixed address, and no lease: import it from a table"});
}

}  // namespace

bool looks_like_isc(std::string_view line) {
    const auto word = lower_case(line.substr(0, line.find_first_of(" \t")));
    return (word == "lease" || word == "host" || is_association(word) || is_isc_aside(word)) &&
           (line.contains('{') || line.ends_with(';') ||
            (word == "lease" && Prefix::parse(line.substr(word.size()))));
}

void read_isc(std::string_view text, Reading& reading) {
    reading.file.format = Format::isc;
    for (Scanner scanner(text); !scanner.at_end();) {
        std::optional<Statement> record;
        reading.record(scanner.line(), [&] { record = scanner.statement(); });
        if (!record || !reading.record(record->line, [&] { read_record(*record, reading); })) return;
    }
}

}  // namespace savi::leases
