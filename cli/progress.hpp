// Shows on standard error how far a long task has come.
#pragma once

#include <cstdint>
#include <string_view>

namespace savi::cli {

/// A bar on a terminal. Elsewhere a line for each tenth, or nothing.
class Progress {
public:
    enum class Elsewhere : std::uint8_t { lines, nothing };

    Progress(std::string_view verb, std::size_t total, Elsewhere elsewhere);
    Progress(const Progress&) = delete;
    Progress& operator=(const Progress&) = delete;
    /// Clears the bar.
    ~Progress();

    void show(std::size_t done);

private:
    std::string_view verb_;
    std::size_t total_;
    bool on_terminal_;
    std::size_t steps_ = 0;
    std::size_t step_ = 0;
};

}  // namespace savi::cli
