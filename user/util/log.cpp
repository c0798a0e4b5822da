#include "util/log.hpp"

#include <spdlog/async.h>
#include <spdlog/sinks/stdout_sinks.h>

#include "util/text.hpp"

namespace savi::log {
namespace {

std::shared_ptr<spdlog::logger>& logger() {
    static auto instance = [] {
        auto direct =
            std::make_shared<spdlog::logger>("savid", std::make_shared<spdlog::sinks::stderr_sink_mt>());
        direct->set_pattern("%Y-%m-%d %H:%M:%S.%e %l: %v");
        return direct;
    }();
    return instance;
}

}  // namespace

void write(Level level, std::string_view text) {
    constexpr std::array levels{spdlog::level::info, spdlog::level::warn, spdlog::level::err};
    for (const auto line : split(text, "\n"))
        logger()->log(levels.at(static_cast<std::size_t>(level)), spdlog::string_view_t(printable(line)));
}

void start_thread() {
    constexpr std::size_t queued_lines = 2048;
    spdlog::init_thread_pool(queued_lines, 1);
    logger() =
        std::make_shared<spdlog::async_logger>("savid", logger()->sinks().front(), spdlog::thread_pool(),
                                               spdlog::async_overflow_policy::overrun_oldest);
}

void finish() {
    const auto pool = spdlog::thread_pool();
    if (!pool) return;
    logger()->flush();  // once this has left the queue, the lines before it are written
    for (int i = 0; i < 200 && pool->queue_size() != 0; ++i)
        std::this_thread::sleep_for(std::chrono::milliseconds(5));
}

}  // namespace savi::log
