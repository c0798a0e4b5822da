// Moments as people and files write them.
#pragma once

#include "util/result.hpp"
#include "util/time.hpp"

namespace savi {

/// From the first second to the last, both included.
struct Period {
    WallSecond first;
    WallSecond last;
    bool operator==(const Period&) const = default;
};

/// "2026-12-20T18:00:00Z"
std::string utc_text(WallSecond time);
/// "2026-12-20 19:00:00"
std::string local_text(WallSecond time);

/// A number and its unit, in lower case: "90m" or "2 days".
std::optional<std::chrono::seconds> parse_span(std::string_view text);

/// Seconds since 1970.
Result<WallSecond> parse_epoch(std::string_view text);

/// Takes a day ("2026-12-15", "yesterday", "last tuesday"), a time ("14:30", "14:30:05Z", "14:30+01:00"),
/// both, "@SECONDS", "90m ago", or a timestamp of a mail or a log. The period is as long as the text is
/// exact: a day, a minute or a second. With no zone, the time is local.
Result<Period> parse_period(std::string_view text, WallSecond now);

}  // namespace savi
