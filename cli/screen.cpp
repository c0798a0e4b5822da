#include "screen.hpp"

#include <fmt/format.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>

#include <array>

namespace savi::cli {
namespace {

/// The other screen, with no cursor and no wrapping of lines, and back.
constexpr std::string_view enter = "\x1b[?1049h\x1b[?25l\x1b[?7l";
constexpr std::string_view leave = "\x1b[?7h\x1b[?25h\x1b[?1049l";

void send(std::string_view text) {
    std::fwrite(text.data(), 1, text.size(), stdout);
    std::fflush(stdout);
}

}  // namespace

bool Screen::is_available() {
    const char* kind = std::getenv("TERM");
    return isatty(STDOUT_FILENO) != 0 && kind != nullptr && std::string_view(kind) != "dumb";
}

Screen::Screen() {
    sigset_t ending;
    sigemptyset(&ending);
    for (const int signal : {SIGINT, SIGTERM, SIGQUIT, SIGHUP}) sigaddset(&ending, signal);
    sigprocmask(SIG_BLOCK, &ending, &saved_signals_);
    signals_ = FileDescriptor(signalfd(-1, &ending, SFD_CLOEXEC));
    if (termios input{}; tcgetattr(STDIN_FILENO, &input) == 0) {
        saved_input_ = input;
        input.c_lflag &= ~static_cast<tcflag_t>(ICANON | ECHO);
        input.c_cc[VSUSP] = _POSIX_VDISABLE;  // it would leave the shell on this screen
        tcsetattr(STDIN_FILENO, TCSANOW, &input);
    }
    send(enter);
}

Screen::~Screen() {
    send(leave);
    if (saved_input_) tcsetattr(STDIN_FILENO, TCSAFLUSH, &*saved_input_);
    sigprocmask(SIG_SETMASK, &saved_signals_, nullptr);
}

std::size_t Screen::height() {
    winsize size{};
    return ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_row != 0 ? size.ws_row : 24;
}

void Screen::draw(const std::vector<std::string>& lines) {
    std::string all;
    const auto rows = height();
    for (std::size_t i = 0; i < rows; ++i)
        all += fmt::format("\x1b[{};1H\x1b[K{}", i + 1, i < lines.size() ? lines[i] : "");
    send(all);
}

bool Screen::wait(Duration span) {
    for (const auto end = BootClock::now() + span; BootClock::now() < end;) {
        std::array<pollfd, 2> sources{
            {{signals_.get(), POLLIN, 0}, {saved_input_ ? STDIN_FILENO : -1, POLLIN, 0}}};
        const auto left =
            std::chrono::ceil<std::chrono::milliseconds>(std::max(end - BootClock::now(), Duration{}));
        poll(sources.data(), sources.size(), static_cast<int>(left.count()));
        if (signalfd_siginfo taken{};
            sources[0].revents != 0 && read(signals_.get(), &taken, sizeof(taken)) > 0)
            return false;
        if (char key = 0;
            sources[1].revents != 0 && (read(STDIN_FILENO, &key, 1) != 1 || key == 'q' || key == 'Q'))
            return false;
    }
    return true;
}

}  // namespace savi::cli
