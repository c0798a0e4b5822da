#include <algorithm>

#include "features/udplite/model.hpp"
#include "util/text.hpp"

namespace savi::udplite {

std::string_view to_string(Scope scope) {
    constexpr std::array<std::string_view, 7> names{"in",      "out",       "transit_in", "transit_out",
                                                    "dropped", "delivered", "cut_short"};
    return names.at(static_cast<std::size_t>(scope));
}

KernelCounts parse_kernel_counts(std::string_view snmp, std::string_view snmp6) {
    std::map<std::string_view, std::uint64_t> sums;
    std::vector<std::string_view> names;
    for (const auto line : split(snmp, "\n")) {
        if (!line.starts_with("UdpLite:")) continue;
        const auto values = words(line);
        for (std::size_t i = 1; i < std::min(names.size(), values.size()); ++i)
            sums[names[i]] += parse_number<std::uint64_t>(values[i]).value_or(0);
        names = values;
    }
    constexpr std::string_view start = "UdpLite6";
    for (const auto line : split(snmp6, "\n"))
        if (const auto pair = words(line); pair.size() == 2 && line.starts_with(start))
            sums[pair[0].substr(start.size())] += parse_number<std::uint64_t>(pair[1]).value_or(0);
    return {sums["InDatagrams"], sums["NoPorts"], sums["InErrors"], sums["InCsumErrors"],
            sums["OutDatagrams"]};
}

HostCounts host_counts(const std::optional<KernelCounts>& kernel, const Tallies& tallies) {
    const auto total = [&](Scope scope) {
        const auto found = tallies.find({IfIndex::none, scope});
        return found == tallies.end() ? Tally{} : found->second;
    };
    const auto passed = total(Scope::in);
    const auto dropped = total(Scope::dropped);
    const auto sent = total(Scope::out);
    // A kernel without UDP-Lite has no listener for anything.
    const auto bad = passed.bad_coverage + passed.bad_checksum;
    const auto counted = kernel.value_or(KernelCounts{0, passed.full + passed.partial + passed.low_coverage,
                                                      bad, bad, sent.full + sent.partial});
    // Linux takes coverage beyond the datagram for a plain error. To RFC 5097 it is a bad checksum.
    const auto overlong = kernel ? total(Scope::cut_short).bad_coverage : 0;
    HostCounts counts{counted.in_datagrams,
                      total(Scope::delivered).partial,
                      counted.no_ports,
                      counted.in_errors + dropped.bad_coverage + dropped.bad_checksum + dropped.low_coverage,
                      counted.in_checksum_errors + overlong + dropped.bad_coverage + dropped.bad_checksum,
                      passed.bad_coverage + dropped.bad_coverage,
                      counted.out_datagrams,
                      sent.partial,
                      passed.bad_checksum + dropped.bad_checksum};
    counts.in_all_errors = std::max(counts.in_errors, counts.in_bad_coverage + counts.in_damaged);
    return counts;
}

}  // namespace savi::udplite
