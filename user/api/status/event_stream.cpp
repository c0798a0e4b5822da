#include "api/status/event_stream.hpp"

namespace savi {

void EventStream::publish(std::vector<Event> events, Time now) {
    if (events.empty()) return;

    end_ += events.size();
    if (now >= keep_until_) return kept_.clear();
    for (auto& event : std::span(events).last(std::min(events.size(), most_kept)))
        std::visit([&](auto& each) { keep({now, std::move(each)}); }, event);
}

void EventStream::publish(ChangeEvent event, Time now) {
    ++end_;
    if (now >= keep_until_) return kept_.clear();
    keep({now, std::move(event)});
}

void EventStream::keep(Entry entry) {
    if (kept_.size() == most_kept) kept_.pop_front();
    kept_.push_back(std::move(entry));
}

Result<EventStream::Page> EventStream::read(std::optional<Cursor> after, std::size_t most, Time now) {
    auto place = std::to_underlying(after.value_or(Cursor{end_}));
    if (place < first_ || place > end_)
        return Failure(
            "'after' is not a cursor that this savid gave: it may have restarted, so list the bindings anew");
    keep_until_ = now + reader_timeout;
    const auto oldest = end_ - kept_.size();
    Page page{.missed = oldest - std::min(oldest, place)};
    for (place += page.missed; place < end_ && page.entries.size() < most; ++place)
        page.entries.push_back(kept_.at(place - oldest));
    page.cursor = Cursor{place};
    page.has_more = place < end_;
    return page;
}

}  // namespace savi
