// Hands the model's events to their readers. None of them can hold the model up.
#pragma once

#include <deque>
#include <functional>

#include "api/status/change_trace.hpp"
#include "core/model/event.hpp"

namespace savi {

class EventStream {
public:
    /// For readers that fetch. One that falls further behind is told how many it has missed.
    static constexpr std::size_t most_kept = 16384;
    /// Events are kept, and cost memory, only for this long after a reader last asked.
    static constexpr Duration reader_timeout = std::chrono::minutes(1);

    /// A place in the stream. Those of two runs of savid differ.
    enum class Cursor : std::uint64_t {};

    struct Entry {
        Time time;
        std::variant<BindingEvent, PortEvent, ChangeEvent> event;
    };

    struct Page {
        /// Between the cursor that was given and the first entry.
        std::uint64_t missed = 0;
        std::vector<Entry> entries;
        Cursor cursor{};
        bool has_more = false;
    };

    explicit EventStream(Time now) : first_(static_cast<std::uint64_t>(now.time_since_epoch().count())) {}

    void publish(std::vector<Event> events, Time now);
    void publish(ChangeEvent event, Time now);
    /// With no cursor, it gives only the place from which to read what happens next.
    Result<Page> read(std::optional<Cursor> after, std::size_t most, Time now);

private:
    void keep(Entry entry);

    std::uint64_t first_;
    std::uint64_t end_ = first_;
    /// The latest ones.
    std::deque<Entry> kept_;
    Time keep_until_;
};

}  // namespace savi
