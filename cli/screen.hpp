// The terminal as a screen that is redrawn, and that is put back as it was.
#pragma once

#include <termios.h>

#include <csignal>
#include <optional>
#include <string>
#include <vector>

#include "util/file_descriptor.hpp"
#include "util/time.hpp"

namespace savi::cli {

class Screen {
public:
    /// Whether standard output is a terminal that can do this.
    static bool is_available();

    Screen();
    ~Screen();
    Screen(const Screen&) = delete;
    Screen& operator=(const Screen&) = delete;

    [[nodiscard]] static std::size_t height();
    /// Cuts off what does not fit.
    static void draw(const std::vector<std::string>& lines);
    /// False if the user has pressed q, or a signal asks to end.
    bool wait(Duration span);

private:
    std::optional<termios> saved_input_;
    sigset_t saved_signals_{};
    FileDescriptor signals_;
};

}  // namespace savi::cli
