// savictl detach
#include "kernel/detach.hpp"

#include <fstream>
#include <nlohmann/json.hpp>

#include "commands.hpp"
#include "config/config.hpp"
#include "util/text.hpp"

namespace savi::cli {
namespace {

Result<Json> detach_without_savid(const Invocation& invocation) {
    auto pin_dir = invocation.value("pin_dir");
    if (std::ifstream note(pin_note_of(invocation.socket));
        !invocation.has("pin_dir") && !std::getline(note, pin_dir))
        pin_dir = invocation.socket == Instance().socket ? Instance().pin_dir : "";
    // The default directory may be another instance's.
    if (pin_dir.empty())
        return Failure("no savid has used " + printable(invocation.socket) +
                       ": give its --socket or its --pin-dir");
    if (const auto detached = detach_pinned(pin_dir); !detached) return Failure(detached.error());
    return Result<Json>(std::in_place, Json{{"detached", true}});
}

}  // namespace

Result<Exit> detach_filter(const Invocation& invocation) {
    auto client = Client::connect(invocation.socket);
    const bool by_pins = invocation.has("pin_dir") || (!client && client.error().not_running);
    if (!by_pins && !client) return Failure(client.error().message);
    const auto answer = by_pins ? detach_without_savid(invocation) : client->ask(invocation.request);
    if (!answer) return Failure(answer.error());
    return invocation.show(*answer);
}

}  // namespace savi::cli
