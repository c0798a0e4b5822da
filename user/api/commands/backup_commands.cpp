// The requests behind savictl's backup and restore.
#include "api/commands/handlers.hpp"

namespace savi::api {

void prepare_backup(const Request& request) {
    std::error_code ignored;
    request.service.store_everything(
        [directory = std::filesystem::absolute(request.service.settings().config.instance.state_dir, ignored),
         respond = request.respond](const Result<>& stored) {
            respond(stored ? result({{"state_dir", directory.string()}})
                           : error_response(stored.error(), ErrorCode::not_stored));
        });
}

void restore_backup(const Request& request) {
    request.service.restore_backup(
        [respond = request.respond](const std::expected<Restored, BadRequest>& restored) {
            respond(restored ? result({{"guests", restored->guests},
                                       {"bindings", restored->bindings},
                                       {"history", restored->history},
                                       {"warnings", restored->warnings}})
                             : error_response(restored.error().message, restored.error().code));
        });
}

}  // namespace savi::api
