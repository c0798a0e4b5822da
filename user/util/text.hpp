// Text that comes from users, files and packets.
#pragma once

#include <charconv>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "util/result.hpp"

namespace savi {

std::string_view trimmed(std::string_view text);
std::string lower_case(std::string_view text);
/// Splits at each of the separators, and keeps empty parts.
std::vector<std::string_view> split(std::string_view text, std::string_view separators);

/// The parts between runs of spaces and tabs.
std::vector<std::string_view> words(std::string_view text);

/// Writes control characters and invalid UTF-8 as \xNN, so that the text cannot steer a terminal or forge
/// a log line.
std::string printable(std::string_view text);
bool is_utf8(std::string_view text);
/// The text for a message: printable, in quotes, and cut if long.
std::string in_quotes(std::string_view text);

/// The text as one word for a shell. It is printable too, in a form that bash and zsh read.
std::string shell_word(std::string_view text);

/// The candidate that a mistyped word most likely meant, if any is close.
std::optional<std::string_view> nearest(std::string_view word, std::span<const std::string_view> candidates);

inline constexpr std::string_view utf8_mark = "\xef\xbb\xbf";

/// A file that a person saved, as UTF-8 with LF line ends. It must be UTF-8, or UTF-16 with a byte-order
/// mark.
Result<std::string> decode_text_file(std::string_view content);

/// Takes "0a1b", or "0a:1b" and "a:1b".
std::optional<std::vector<std::uint8_t>> parse_hex(std::string_view text);

/// In decimal, or in hexadecimal after "0x".
Result<std::uint32_t> parse_whole_number(std::string_view text, std::uint32_t least, std::uint32_t most);

template <class T>
std::optional<T> parse_number(std::string_view text, int base = 10) {
    T value{};
    const auto [end, error] = std::from_chars(text.begin(), text.end(), value, base);
    if (error != std::errc{} || end != text.end()) return std::nullopt;
    return value;
}

}  // namespace savi
