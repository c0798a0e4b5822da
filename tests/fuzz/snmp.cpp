#include "frontends/agentx/savi_mib.hpp"
#include "fuzz.hpp"

/// Variables of a SET, each also read. One is a table, the rest of its OID, a type, and a value.
void savi::test::fuzz(ByteView input) {
    World world;
    world.lease(guest(1), "192.0.2.5");
    std::vector<mib::Variable> request;
    for (Reader reader(input); !reader.empty();) {
        mib::Variable variable{mib::entry_of(static_cast<mib::SaviTable>(reader.u8())), {}};
        for (const auto id : reader.take(reader.u8())) variable.name.push_back(id == 255 ? UINT32_MAX : id);
        const auto type = reader.u8() % 3;
        if (type == 0) variable.value = mib::Integer{static_cast<int32_t>(reader.u32())};
        if (type == 1) variable.value = mib::Unsigned32{reader.u32()};
        if (type == 2) variable.value = mib::octets(reader.take(reader.u8()));
        const auto next = mib::savi_mib(world).next(variable.name);
        require(!next || mib::less(variable.name, next->name));
        request.push_back(std::move(variable));
        if (const auto plan = mib::plan_set(request, world, world.now))
            world.commit(*plan, [](const auto&) {});
    }
}
