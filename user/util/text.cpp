#include "util/text.hpp"

#include <fmt/core.h>
#include <iconv.h>
#include <utf8proc.h>

#include <algorithm>
#include <numeric>

namespace savi {
namespace {

/// The length of the valid, harmless UTF-8 character at the start of the text, or 0.
std::size_t harmless_character(std::string_view text) {
    utf8proc_int32_t code = 0;
    const auto size =
        utf8proc_iterate(reinterpret_cast<const std::uint8_t*>(text.data()), std::ssize(text), &code);
    const bool reorders = (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
    return size < 0 || reorders || utf8proc_category(code) == UTF8PROC_CATEGORY_CC
               ? 0
               : static_cast<std::size_t>(size);
}

std::size_t edit_distance(std::string_view a, std::string_view b) {
    std::vector<std::size_t> row(b.size() + 1);
    std::iota(row.begin(), row.end(), 0);
    for (const char letter : a) {
        std::size_t diagonal = row[0]++;
        for (std::size_t j = 1; j < row.size(); ++j) {
            const std::size_t replaced = diagonal + (letter == b[j - 1] ? 0 : 1);
            diagonal = row[j];
            row[j] = std::min({replaced, row[j] + 1, row[j - 1] + 1});
        }
    }
    return row.back();
}

/// Turns CRLF and CR into LF.
std::string with_line_feeds(std::string_view text) {
    std::string result;
    result.reserve(text.size());
    for (std::size_t i = 0; i < text.size(); ++i) {
        if (text[i] != '\r')
            result += text[i];
        else if (!text.substr(i + 1).starts_with('\n') && !text.substr(i + 1).starts_with("\r\n"))
            result += '\n';
    }
    return result;
}

}  // namespace

std::string_view trimmed(std::string_view text) {
    constexpr std::string_view space = " \t\r\n";
    text.remove_prefix(std::min(text.find_first_not_of(space), text.size()));
    return text.substr(0, text.find_last_not_of(space) + 1);
}

std::string lower_case(std::string_view text) {
    std::string result(text);
    for (char& letter : result)
        if (letter >= 'A' && letter <= 'Z') letter = static_cast<char>(letter - 'A' + 'a');
    return result;
}

std::vector<std::string_view> split(std::string_view text, std::string_view separators) {
    std::vector<std::string_view> parts;
    for (;;) {
        const auto end = text.find_first_of(separators);
        parts.push_back(text.substr(0, end));
        if (end == std::string_view::npos) return parts;
        text.remove_prefix(end + 1);
    }
}

std::vector<std::string_view> words(std::string_view text) {
    auto parts = split(text, " \t");
    std::erase(parts, std::string_view());
    return parts;
}

std::string printable(std::string_view text) {
    if (std::ranges::all_of(text, [](char letter) { return letter >= ' ' && letter <= '~'; }))
        return std::string(text);
    std::string result;
    while (!text.empty()) {
        const auto size = harmless_character(text);
        result += size != 0 ? std::string(text.substr(0, size))
                            : fmt::format("\\x{:02x}", static_cast<unsigned char>(text[0]));
        text.remove_prefix(std::max<std::size_t>(size, 1));
    }
    return result;
}

bool is_utf8(std::string_view text) {
    return utf8proc_decompose(reinterpret_cast<const std::uint8_t*>(text.data()), std::ssize(text), nullptr,
                              0, {}) >= 0;
}

std::string shell_word(std::string_view text) {
    const auto is_plain = [](unsigned char each) {
        return std::isalnum(each) != 0 || std::string_view("_./:@%+-").contains(static_cast<char>(each));
    };
    if (!text.empty() && std::ranges::all_of(text, is_plain)) return std::string(text);
    const bool is_printable = printable(text) == text;
    std::string word;
    for (const char each : text)
        if (each == '\'')
            word += is_printable ? R"('\'')" : R"(\')";
        else
            word.append(each == '\\' && !is_printable ? 2 : 1, each);
    return (is_printable ? "'" : "$'") + printable(word) + "'";
}

std::string in_quotes(std::string_view text) {
    constexpr std::size_t longest = 80;
    return "'" + printable(text.substr(0, longest)) + (text.size() > longest ? "...'" : "'");
}

std::optional<std::string_view> nearest(std::string_view word, std::span<const std::string_view> candidates) {
    const auto lower = lower_case(word.substr(0, 64));
    std::optional<std::string_view> best;
    std::size_t best_distance = std::max<std::size_t>(2, lower.size() / 2) + 1;
    for (const auto candidate : candidates) {
        const auto distance = edit_distance(lower, candidate);
        if (distance >= best_distance) continue;
        best = candidate;
        best_distance = distance;
    }
    return best;
}

std::optional<std::vector<std::uint8_t>> parse_hex(std::string_view text) {
    std::vector<std::uint8_t> bytes;
    while (!text.empty()) {
        const auto digits = text.substr(0, std::min<std::size_t>(2, text.find_first_of(":-")));
        const auto byte = parse_number<std::uint8_t>(digits, 16);
        if (!byte) return std::nullopt;
        bytes.push_back(*byte);
        text.remove_prefix(digits.size());
        if (text.starts_with(':') || text.starts_with('-')) text.remove_prefix(1);
    }
    return bytes;
}

Result<std::uint32_t> parse_whole_number(std::string_view text, std::uint32_t least, std::uint32_t most) {
    const auto word = lower_case(trimmed(text));
    const auto number = word.starts_with("0x") ? parse_number<std::uint32_t>(word.substr(2), 16)
                                               : parse_number<std::uint32_t>(word);
    if (number && *number >= least && *number <= most) return *number;
    return Failure(fmt::format("{} is not a whole number from {} to {}", in_quotes(text), least, most));
}

Result<std::string> decode_text_file(std::string_view content) {
    const bool is_utf16 = content.starts_with("\xff\xfe") || content.starts_with("\xfe\xff");
    if (content.starts_with(utf8_mark)) content.remove_prefix(utf8_mark.size());
    const char* encoding = is_utf16 ? "UTF-16" : "UTF-8";
    iconv_t converter = iconv_open("UTF-8", encoding);
    if (reinterpret_cast<std::intptr_t>(converter) == -1)
        return Failure(fmt::format("this system cannot read {}: save the file as UTF-8", encoding));
    std::string output(content.size() * (is_utf16 ? 2 : 1), '\0');
    char* from = const_cast<char*>(content.data());  // NOLINT(*-const-cast): iconv only reads it
    char* to = output.data();
    std::size_t from_left = content.size();
    std::size_t to_left = output.size();
    if (from_left != 0) iconv(converter, &from, &from_left, &to, &to_left);
    iconv_close(converter);

    // Up to the first zero byte. UTF-32 and unmarked UTF-16 have one in their first line.
    auto text = with_line_feeds(output.c_str());
    const bool has_zero = output.find('\0') < output.size() - to_left;
    if (from_left == 0 && !has_zero) return text;
    return Failure(fmt::format(
        "line {} {}: save the file as UTF-8", 1 + std::ranges::count(text, '\n'),
        has_zero ? "has a zero byte, so this is not a text file in UTF-8, or in UTF-16 with a byte-order mark"
                 : fmt::format("is not valid {}", encoding)));
}

}  // namespace savi
