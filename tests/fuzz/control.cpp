#include "api/commands/request.hpp"
#include "fuzz.hpp"
#include "util/text.hpp"

void savi::test::fuzz(ByteView input) {
    World world("[docker]\nenabled = true");
    world.lease(guest(1), "192.0.2.5");
    for (const auto line : split(as_text(input), "\n")) {
        int answers = 0;
        api::handle_request(line, all_commands(), world, [&](const api::Response& response) {
            ++answers;
            require(printable(response.text) == response.text);
        });
        require(answers == 1);
    }
}
