// What another host may have written to etcd: two records, one on each line.
#include "cluster/messages.hpp"
#include "cluster/verdict.hpp"
#include "etcd/keys.hpp"
#include "fuzz.hpp"
#include "util/text.hpp"

void savi::test::fuzz(ByteView input) {
    using namespace cluster;
    const etcd::Keys keys("/savi/");
    std::vector<Stored> claims;
    for (const auto line : split(as_text(input), "\n")) {
        const auto refused = etcd::read_claim({std::string(line), std::string(line)});
        require(refused || printable(refused.error()) == refused.error());
        const auto record = and_then(parse_document(line), read_record);
        if (!record) continue;
        const auto again =
            etcd::read_claim({keys.claim(etcd::Keys::tail_of(*record)), record_document(*record).dump()});
        require(again ? again->record == *record : again.error().contains("larger than the limit"));
        for (const auto& key : keys.indexes_of(*record))
            require(etcd::Keys::tail_of(key) == etcd::Keys::tail_of(*record));
        std::ignore = keys.rivals_of(record->id);
        if (record->id.prefix) std::ignore = binding_of(*record);
        claims.push_back({*record, static_cast<Revision>(claims.size() + 1)});
        require(parse_from_agent(line_of(FromAgent(View{claims.back()}))).has_value());
    }
    if (claims.size() < 2 || claims[0].record.host == claims[1].record.host) return;
    require((judge(claims[0], claims[1], {}) == Verdict::wins) ==
            (judge(claims[1], claims[0], {}) == Verdict::loses));
}
