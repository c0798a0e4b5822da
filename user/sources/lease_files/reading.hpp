// What the readers of the formats share.
#pragma once

#include <fmt/format.h>

#include "sources/lease_files/lease_file.hpp"
#include "util/text.hpp"
#include "util/time_text.hpp"

namespace savi::leases {

/// Thrown for a record that cannot be understood.
struct Fault {
    std::string cause;
    /// If it is not where the record starts.
    std::size_t line = 0;
};

template <class T>
T must(Result<T> parsed) {
    if (!parsed) throw Fault{parsed.error()};
    if constexpr (!std::is_void_v<T>) return *std::move(parsed);
}

class Reading {
public:
    static constexpr std::size_t most_faults = 10;

    explicit Reading(WallSecond time) : now(time) {}

    /// Runs the reader of one record, and notes its fault. False once it is no use to go on.
    template <class Read>
    bool record(std::size_t line, Read read) {
        try {
            line_ = line;
            read();
        } catch (const Fault& fault) {
            faults.emplace_back(fault.line != 0 ? fault.line : line, fault.cause);
        }
        return faults.size() < most_faults;
    }

    void add(Entry entry) {
        if (file.entries.size() == max_entries)
            throw Fault{fmt::format("a file has at most {} entries", max_entries)};
        if (entry.line == 0) entry.line = line_;
        file.entries.push_back(std::move(entry));
    }

    void pass_over(std::string reason) {
        if (file.passed_over.size() == max_entries)
            throw Fault{fmt::format("a file has at most {} entries", max_entries)};
        file.passed_over.emplace_back(line_, std::move(reason));
    }

    /// Takes what tells an entry's host from the others.
    void note_host(std::string_view host) {
        if (!first_host_) first_host_ = host;
        file.has_several_hosts |= first_host_ != host;
    }

    /// A length beside a host's address is that of its subnet. Where a file has such lengths, those that
    /// would fit a prefix may be a subnet's too, and so bind nothing. These take the address, and then end
    /// the file.
    Prefix address_or_prefix(const IpAddress& address, std::optional<std::uint8_t> length);
    void doubt_prefixes();

    WallSecond now;
    LeaseFile file;
    std::vector<std::pair<std::size_t, std::string>> faults;

private:
    std::size_t line_ = 0;
    std::optional<std::string> first_host_;
    PerFamily<bool> has_subnet_lengths_;
};

/// Of a line of words. What follows is not looked at.
inline constexpr std::size_t longest_line = 4096;

/// A sheet may have a title above its header.
inline constexpr int most_rows_before_header = 20;

bool has_address_or_mac(std::string_view line);

/// Takes the first line off the text.
inline std::string_view take_line(std::string_view& text) {
    const auto line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(text.size(), line.size() + 1));
    return line;
}

/// In seconds since 1970, where 0 is never.
inline std::optional<WallSecond> parse_expiry(std::string_view text) {
    const auto time = must(parse_epoch(text));
    return time == WallSecond{} ? std::nullopt : std::optional(time);
}

/// Both leave the entry with no MAC if the client is not on Ethernet, or its DUID has none.
void set_hardware_address(Entry& entry, std::string_view text);
void guess_mac(Entry& entry, ByteView duid);

bool looks_like_dnsmasq(std::string_view line);
bool looks_like_isc(std::string_view line);
void read_dnsmasq(std::string_view text, Reading& reading);
void read_isc(std::string_view text, Reading& reading);
void read_json(std::string_view text, Reading& reading);
bool looks_like_odhcpd(std::string_view text);
void read_odhcpd(std::string_view text, Reading& reading);
/// These two are false if the text is not of their kind. A table with a header, of Kea or of anyone:
bool read_csv(std::string_view text, Reading& reading);
/// And lines without one, as in /etc/ethers and in dnsmasq's host files.
bool read_host_list(std::string_view text, Reading& reading);

/// "ADDRESS" or "ADDRESS/LENGTH", whatever bits are set.
std::pair<IpAddress, std::optional<std::uint8_t>> address_and_length(std::string_view text);

}  // namespace savi::leases
