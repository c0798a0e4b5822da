#include "progress.hpp"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <utility>

namespace savi::cli {

Progress::Progress(std::string_view verb, std::size_t total, Elsewhere elsewhere)
    : verb_(verb), total_(total), on_terminal_(isatty(STDERR_FILENO) != 0) {
    constexpr std::size_t worth_showing = 2000;
    if (total >= worth_showing && (on_terminal_ || elsewhere == Elsewhere::lines))
        steps_ = on_terminal_ ? 100 : 10;
}

Progress::~Progress() {
    if (on_terminal_ && step_ != 0) std::fputs("\r\x1b[K", stderr);
}

void Progress::show(std::size_t done) {
    constexpr std::size_t width = 30;
    done = std::min(done, total_);
    if (steps_ == 0 || std::exchange(step_, done * steps_ / total_) == done * steps_ / total_) return;
    if (on_terminal_)
        fmt::print(stderr, "\r[{:{}}] {} {} of {}", std::string(done * width / total_, '#'), width, verb_,
                   done, total_);
    else
        fmt::print(stderr, "{} {} of {}\n", verb_, done, total_);
}

}  // namespace savi::cli
