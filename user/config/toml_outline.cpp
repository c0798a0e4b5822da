#include "config/toml_outline.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "util/text.hpp"

namespace savi {
namespace {

constexpr std::size_t piece_bytes = 65536;

/// Of the string that starts the text. One that does not end is the parser's to refuse.
std::size_t string_length(std::string_view text) {
    const char quote = text.front();
    const std::string three(3, quote);
    const bool is_long = text.starts_with(three);
    for (std::size_t at = is_long ? 3 : 1; at < text.size(); ++at) {
        if (text[at] == '\\' && quote == '"') {
            ++at;
        } else if (!is_long && (text[at] == quote || text[at] == '\n')) {
            return text[at] == quote ? at + 1 : at;
        } else if (is_long && text.substr(at).starts_with(three)) {
            // Its own last two letters may be quotes.
            return std::min({text.find_first_not_of(quote, at), at + 5, text.size()});
        }
    }
    return text.size();
}

class Outliner {
public:
    Outliner(std::string_view text, std::string_view bulk_key)
        : text_(text), bulk_header_(fmt::format("[[{}]]", bulk_key)) {}

    Result<TomlOutline> run() && {
        for (bool starts_statement = true; at_ < text_.size();) {
            const char letter = text_[at_];
            if (letter == '[' && starts_statement) begin_section();
            if (letter != ' ' && letter != '\t') starts_statement = letter == '\n' && open_.empty();
            at_ += take(letter);
            if (dots_ > TomlOutline::most_dots || open_.size() > TomlOutline::most_dots)
                return refuse(
                    fmt::format("more than {} dots or brackets lead to one value", TomlOutline::most_dots));
            if (values() > TomlOutline::most_values)
                return refuse(fmt::format("more than {} keys and values, outside {} sections",
                                          TomlOutline::most_values, bulk_header_));
        }
        end_piece();
        return std::move(outline_);
    }

private:
    std::size_t& values() { return in_bulk_ ? piece_values_ : rest_values_; }

    [[nodiscard]] Failure refuse(const std::string& cause) const {
        return Failure(fmt::format("{}: {}", 1 + std::ranges::count(text_.substr(0, at_), '\n'), cause));
    }

    /// Returns the length of what starts with the letter.
    std::size_t take(char letter) {
        switch (letter) {
            case '#': return std::min(text_.find('\n', at_), text_.size()) - at_;
            case '"':
            case '\'': return string_length(text_.substr(at_));
            case '.': ++dots_; break;
            case '=': break;
            case '[':
            case '{': open_.push_back(dots_); break;
            case ',': dots_ = open_.empty() ? 0 : open_.back(); break;
            case ']':
            case '}':
                if (!open_.empty()) open_.pop_back();
                return 1;
            case '\n':
                if (open_.empty()) dots_ = 0;
                return 1;
            default: return 1;
        }
        ++values();
        return 1;
    }

    void begin_section() {
        const bool is_bulk = text_.substr(at_).starts_with(bulk_header_);
        if (is_bulk == in_bulk_ && (!is_bulk || at_ - start_ < piece_bytes)) return;
        end_piece();
        in_bulk_ = is_bulk;
    }

    void end_piece() {
        const auto piece = text_.substr(start_, at_ - start_);
        const auto lines = static_cast<std::size_t>(std::ranges::count(piece, '\n'));
        if (in_bulk_) {
            outline_.bulk.push_back({piece, lines_before_});
            outline_.rest.append(lines, '\n');
        } else {
            outline_.rest.append(piece);
        }
        lines_before_ += lines;
        start_ = at_;
        piece_values_ = 0;
    }

    std::string_view text_;
    std::string bulk_header_;
    TomlOutline outline_;
    std::size_t at_ = 0;
    /// Of the piece that is being read.
    std::size_t start_ = 0;
    std::size_t lines_before_ = 0;
    bool in_bulk_ = false;
    std::size_t dots_ = 0;
    /// The dots that had been counted at each bracket that is open.
    std::vector<std::size_t> open_;
    std::size_t piece_values_ = 0;
    std::size_t rest_values_ = 0;
};

}  // namespace

Result<TomlOutline> TomlOutline::of(std::string_view text, std::string_view bulk_key) {
    return Outliner(text, bulk_key).run();
}

}  // namespace savi
