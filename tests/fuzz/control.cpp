#include "control/requests.hpp"
#include "fuzz.hpp"
#include "net/text.hpp"

void savi::test::fuzz(ByteView input) {
    World world;
    world.lease(guest(1), "192.0.2.5");
    for (const auto line : split(as_text(input), "\n")) {
        int answers = 0;
        control::handle_request(line, world, [&](const control::Response& response) {
            ++answers;
            require(printable(response.text) == response.text);
        });
        require(answers == 1);
    }
}
