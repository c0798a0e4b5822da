#include "features/forces/feature.hpp"

#include <cstring>

#include "features/forces/mib.hpp"
#include "kernel/packet/event_ring.hpp"
#include "savi_types.h"
#include "util/log.hpp"

namespace savi::forces {

void Forces::configure(const Config& config) {
    const auto& section = config.feature<Sections>();
    watching_ = !section.interfaces.empty();
    if (!watching_) tracker_ = Tracker();
    tracker_.set_options(section.options);
    notifications_ = section.options.notifications;
}

std::optional<Chunk> chunk_in(const PacketEvent& event) {
    savi_chunk chunk{};
    if (event.kind != PacketEventKind::sctp_chunk || event.frame.size() < sizeof(chunk)) return std::nullopt;
    std::memcpy(&chunk, event.frame.data(), sizeof(chunk));
    return decode_chunk({event.family, chunk.source.octets}, {event.family, chunk.destination.octets},
                        chunk.common_header,
                        ByteView(chunk.bytes).first(std::min<std::size_t>(chunk.size, sizeof(chunk.bytes))));
}

bool Forces::on_packet(const PacketEvent& event, const Port& /*port*/) {
    if (const auto chunk = watching_ ? chunk_in(event) : std::nullopt) tracker_.on_chunk(*chunk, event.time);
    return event.kind == PacketEventKind::sctp_chunk;
}

void Forces::flush_effects() {
    if (!watching_) return;
    if (const auto lost = context_.service.losses().forces_chunks; std::exchange(lost_chunks_, lost) != lost)
        tracker_.on_loss(BootClock::now());
    for (const auto& event : tracker_.take_events()) {
        log_event(event);
        if (notifications_ != Notifications::none)
            context_.notify(mib::notification_of(event, notifications_));
    }
}

/// A line a second, after a first hundred. RFC 5813 has every notification sent.
void Forces::log_event(const Event& event) {
    const auto now = BootClock::now();
    if (log_due_ > now + std::chrono::seconds(100)) return;
    log_due_ = std::max(log_due_, now) + std::chrono::seconds(1);
    const auto& ids = event.association.ids;
    log::info("the ForCES association of CE {} and FE {} is {}{}", to_string(ids.ce), to_string(ids.fe),
              event.is_up ? "up" : "down: ", event.cause);
}

void Forces::add_metrics(std::vector<Gauge>& metrics) const {
    metrics.push_back({"forces_associations",
                       "ForCES associations that are up.",
                       {{.value = tracker_.associations().size()}}});
}

void Forces::add_losses(NamedLosses& named, const Losses& kernel) const {
    named.emplace_back("forces_chunks", kernel.forces_chunks);
    named.emplace_back("forces_table_full", tracker_.refused());
}

mib::Module Forces::standard_mib() {
    return mib::forces_module(tracker_, [this] { return watching_; });
}

}  // namespace savi::forces
