// Lines with no header, whose words show what they are: /etc/ethers, dnsmasq's dhcp-host, and plain lists.
#include <algorithm>

#include "config/config.hpp"
#include "sources/lease_files/csv_rows.hpp"
#include "sources/lease_files/lease_columns.hpp"
#include "sources/lease_files/reading.hpp"

namespace savi::leases {
namespace {

/// The value, if the line of dnsmasq's configuration is a dhcp-host.
std::optional<std::string_view> host_option(std::string_view line) {
    const auto equals = line.find('=');
    if (equals == std::string_view::npos || trimmed(line.substr(0, equals)) != "dhcp-host")
        return std::nullopt;
    return trimmed(line.substr(equals + 1));
}

std::string_view without_comment(std::string_view line) {
    line = line.substr(0, longest_line);
    return trimmed(line.substr(0, line.find('#')));
}

std::vector<std::string> words_of_host(std::string_view line) {
    const auto delimiter = line.find_first_of(",;|");
    CsvRows row(line, delimiter == std::string_view::npos ? '\t' : line[delimiter]);
    std::vector<std::string> found;
    for (const auto& cell : row.next() ? row.cells() : std::vector<std::string>()) {
        if (MacAddress::parse(cell))
            found.push_back(cell);
        else
            for (const auto word : words(cell)) found.emplace_back(word);
    }
    return found;
}

/// What selects a client, or sets its tags or the length of its lease.
bool is_dnsmasqs(std::string_view word) {
    return word == "infinite" || word.starts_with("id:") || word.starts_with("set:") ||
           word.starts_with("tag:") || word.starts_with("net:") ||
           (std::string_view("smhdw").contains(word.back()) &&
            parse_number<std::uint32_t>(word.substr(0, word.size() - 1)));
}

class HostLine {
public:
    /// In dnsmasq's form a number is the length of the lease. Elsewhere it could be a VLAN.
    HostLine(Reading& reading, bool is_of_dnsmasq) : reading_(reading), is_of_dnsmasq_(is_of_dnsmasq) {}

    void read(std::string_view line) {
        const auto all = words_of_host(line);
        for (const auto& word : all) take(word);
        if (addresses_.empty() && macs_.empty() && !is_of_dnsmasq_)
            throw Fault{in_quotes(line) + " has no address and no MAC"};
        if (addresses_.empty() && reason_.empty()) reason_ = "it gives no address. savi looks up no names";
        if (!reason_.empty()) return reading_.pass_over(reason_);
        const auto macs = must(parse_macs(macs_));
        if (!macs.empty() || !names_.empty())
            reading_.note_host(!macs.empty() ? to_string(macs.front())
                                             : fmt::format("{}", fmt::join(names_, " ")));
        for (const auto& prefix : addresses_)
            reading_.add({.prefix = prefix, .method = Method::manual, .macs = macs, .names = names_});
    }

private:
    void take(std::string_view word) {
        const auto lower = lower_case(word);
        if (lower == "ignore") {
            reason_ = "the host is to be ignored";
        } else if (!is_of_dnsmasq_ && says_ended(word)) {
            reason_ = "it says " + in_quotes(word);
        } else if (!is_of_dnsmasq_ && looks_like_date(word)) {
            throw Fault{in_quotes(word) +
                        " may be when the row ends: add a header such as address,mac,expires"};
        } else if (is_dnsmasqs(lower)) {
            return;
        } else if (word.contains('*')) {
            reason_ = "its MAC is a pattern";
        } else if (word.starts_with('[') && word.ends_with(']')) {
            take_address(word.substr(1, word.size() - 2));
            if (addresses_.back().address().masked(64).is_unspecified())
                reason_ = "its IPv6 address has no prefix";
        } else if (lower == "any" || MacAddress::parse(word)) {
            macs_.push_back(word);
        } else if (const auto number = parse_number<std::uint64_t>(word)) {
            if (!is_of_dnsmasq_)
                throw Fault{
                    in_quotes(word) +
                    " could be a VLAN, a length or a lifetime: add a header such as address,mac,vlan"};
        } else {
            take_address_or_name(word);
        }
    }

    /// A mistyped address or MAC must not pass for a name.
    void take_address_or_name(std::string_view word) {
        const bool is_dotted = word.find_first_not_of("0123456789./") == std::string_view::npos;
        const bool is_hex = word.find_first_not_of("0123456789abcdefABCDEF:-") == std::string_view::npos;
        if (const auto groups = split(word, ":-").size();
            is_hex && groups >= 5 && groups <= 7 && !word.contains("::"))
            must(MacAddress::parse(word));
        if (is_dotted || word.contains(':')) return take_address(word);
        names_.emplace_back(word);
    }

    void take_address(std::string_view word) {
        const auto [address, length] = address_and_length(word);
        addresses_.push_back(reading_.address_or_prefix(address, length));
    }

    Reading& reading_;
    bool is_of_dnsmasq_;
    std::vector<Prefix> addresses_;
    std::vector<std::string_view> macs_;
    std::vector<std::string> names_;
    std::string reason_;
};

/// Calls the visitor with each line that is more than a comment, until it returns false.
template <class Visit>
void for_each_host_line(std::string_view text, Visit visit) {
    for (std::size_t number = 1; !text.empty(); ++number)
        if (const auto line = without_comment(take_line(text));
            !line.empty() && !lower_case(line.substr(0, 4)).starts_with("sep=") && !visit(number, line))
            return;
}

}  // namespace

bool read_host_list(std::string_view text, Reading& reading) {
    std::optional<bool> starts_with_host;
    bool is_configuration = false;
    bool is_of_dnsmasq = false;
    std::size_t looked_at = 0;
    for_each_host_line(text, [&](std::size_t, std::string_view line) {
        constexpr std::size_t most_looked_at = 10'000;
        if (!starts_with_host) starts_with_host = has_address_or_mac(line);
        is_configuration |= host_option(line).has_value();
        for (const auto word : split(line, ","))
            is_of_dnsmasq |=
                line.contains(',') && !word.empty() && (is_dnsmasqs(word) || word.starts_with('['));
        return ++looked_at < most_looked_at;
    });
    if (!is_configuration && starts_with_host != true) return false;

    reading.file.format = Format::table;
    for_each_host_line(text, [&](std::size_t number, std::string_view line) {
        if (is_configuration) line = host_option(line).value_or("");
        return line.find_first_not_of(",;| \t\"") == std::string_view::npos || reading.record(number, [&] {
            HostLine(reading, is_configuration || is_of_dnsmasq).read(line);
        });
    });
    return true;
}

}  // namespace savi::leases
