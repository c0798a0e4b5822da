// savictl detach
#include "kernel/attach/detach.hpp"

#include <fstream>
#include <nlohmann/json.hpp>

#include "commands.hpp"
#include "config/config.hpp"
#include "util/text.hpp"

namespace savi::cli {
namespace {

Json detach_without_savid(const Invocation& invocation) {
    auto pin_dir = invocation.value("pin_dir");
    if (std::ifstream note(pin_note_of(invocation.socket));
        !invocation.has("pin_dir") && !std::getline(note, pin_dir))
        pin_dir = invocation.socket == Instance().socket ? Instance().pin_dir : "";
    // The default directory may be another instance's.
    if (pin_dir.empty())
        throw BadRequest{"no savid has used " + printable(invocation.socket) +
                         ": give its --socket or its --pin-dir"};
    valid(detach_pinned(pin_dir));
    return {{"detached", true}};
}

}  // namespace

Result<Exit> detach_filter(const Invocation& invocation) {
    auto client = Client::connect(invocation.socket);
    const bool by_pins = invocation.has("pin_dir") || (!client && client.error().not_running);
    if (by_pins) return invocation.show(detach_without_savid(invocation));
    if (!client) throw BadRequest{client.error().message, client.error().code};
    const auto answer = client->ask(invocation.request);
    if (!answer) throw BadRequest{answer.error(), client->error_code().value_or(ErrorCode::failed)};
    return invocation.show(*answer);
}

}  // namespace savi::cli
