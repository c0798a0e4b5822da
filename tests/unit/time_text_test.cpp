#include "util/time_text.hpp"

#include <gmock/gmock.h>

#include <cstdlib>

namespace savi::test::time_text_test {
namespace {

struct Times : testing::Test {
    Times() { set_zone("CET-1CEST,M3.5.0,M10.5.0/3"); }
    ~Times() override { set_zone("UTC0"); }
    static void set_zone(const char* zone) {
        setenv("TZ", zone, 1);
        tzset();
    }

    /// Now is Sunday 2026-12-20, 18:00 in UTC.
    static std::string period(const char* text) {
        const auto parsed = parse_period(text, WallSecond(std::chrono::seconds(1797789600)));
        return parsed ? utc_text(parsed->first) + " " +
                            std::to_string((parsed->last - parsed->first).count() + 1)
                      : parsed.error();
    }
};

TEST_F(Times, APeriodIsAsLongAsItsTextIsExact) {
    const std::vector<std::pair<const char*, const char*>> cases{
        {"now", "2026-12-20T18:00:00Z 1"},
        {"2026-12-15", "2026-12-14T23:00:00Z 86400"},
        {" Last Tuesday ", "2026-12-14T23:00:00Z 86400"},
        {"sunday", "2026-12-12T23:00:00Z 86400"},
        {"tue 14:30", "2026-12-15T13:30:00Z 60"},
        {"yesterday 9:05:07", "2026-12-19T08:05:07Z 1"},
        {"thurs", "2026-12-16T23:00:00Z 86400"},
        {"2026-1-5 9:5 -03", "2026-01-05T12:05:00Z 60"},
        {"14:30", "2026-12-20T13:30:00Z 60"},
        {"2026-07-01 14:30", "2026-07-01T12:30:00Z 60"},
        {"2026-10-25", "2026-10-24T22:00:00Z 90000"},
        {"2026-12-15T14:30:05Z", "2026-12-15T14:30:05Z 1"},
        {"2026-12-15T14:30:05.123-05:00", "2026-12-15T19:30:05Z 1"},
        {"2026/12/15 14:30:05 UTC", "2026-12-15T14:30:05Z 1"},
        {"2026-12-15 14:30 +0530", "2026-12-15T09:00:00Z 60"},
        {"Date: Tue, 15 Dec 2026 14:30:05 -0800 (PST)", "2026-12-15T22:30:05Z 1"},
        {"5 Dec 2026 14:30 EST", "2026-12-05T19:30:00Z 60"},
        {"[15/Dec/2026:14:30:05 +0200]", "2026-12-15T12:30:05Z 1"},
        {"[Tue Dec 15 14:30:05.123456 2026]", "2026-12-15T13:30:05Z 1"},
        {"Tue Dec 15 14:30:05 UTC 2026", "2026-12-15T14:30:05Z 1"},
        {"15 Dec 2026 14:30:05 (UTC)", "2026-12-15T14:30:05Z 1"},
        {"Dec  5 14:30:05", "2026-12-05T13:30:05Z 1"},
        {"Dec 30 14:30:05", "2025-12-30T13:30:05Z 1"},
        {"@86400", "1970-01-02T00:00:00Z 1"},
        {"90m ago", "2026-12-20T16:30:00Z 1"},
        {"2 days ago", "2026-12-18T18:00:00Z 1"},
        {"9998-01-01 utc", "9998-01-01T00:00:00Z 86400"}};
    for (const auto& [text, expected] : cases) EXPECT_EQ(period(text), expected) << text;
}

TEST_F(Times, WhatIsAmbiguousOrImpossibleIsRefused) {
    for (const char* text : {"",
                             "last",
                             "01/02/2026",
                             "2026-02-30",
                             "Tue Dec 15 14:30:05 CST 2026",
                             "15 Dec 26 14:30",
                             "30 Feb 2026 14:30",
                             "24:00",
                             "14:60",
                             "14",
                             "2 months ago",
                             "@-1",
                             "@1e9",
                             "@99999999999999",
                             "tu",
                             "tuex",
                             "26-12-15",
                             "1969-12-31",
                             "14:30:60",
                             "14:30 +1401",
                             "utc",
                             "2026-12-15 14:30 +99",
                             "2026-12-15 2:30 pm"})
        EXPECT_THAT(period(text), testing::HasSubstr("is not a time such as")) << text;
}

}  // namespace
}  // namespace savi::test::time_text_test
