// The log, on stderr.
#pragma once

#include <fmt/core.h>

namespace savi::log {

enum class Level : std::uint8_t { info, warning, error };

/// Each line of the text becomes a printable line of the log.
void write(Level level, std::string_view text);
/// From here on a thread writes the lines, and drops the oldest if stderr stalls.
void start_thread();
/// Gives the thread a moment to write what is left.
void finish();

template <class... Args>
void info(fmt::format_string<Args...> format, Args&&... args) {
    write(Level::info, fmt::format(format, std::forward<Args>(args)...));
}
template <class... Args>
void warning(fmt::format_string<Args...> format, Args&&... args) {
    write(Level::warning, fmt::format(format, std::forward<Args>(args)...));
}
template <class... Args>
void error(fmt::format_string<Args...> format, Args&&... args) {
    write(Level::error, fmt::format(format, std::forward<Args>(args)...));
}

}  // namespace savi::log
