// Answers a query from the index that narrows it most.
#include "store/history_rows.hpp"

namespace savi {
namespace {

/// The length of a record in seconds has at most so many digits.
constexpr std::int64_t most_digits = 12;
constexpr std::int64_t first_indexed_version = 3;

/// Behind all that the prefix contains.
Bytes position_after(const Prefix& prefix) {
    auto position = position_of(prefix);
    for (unsigned bit = prefix.length(); bit < prefix.address().bits() + 8U; ++bit)
        position.at(1 + bit / 8) |= 0x80U >> bit % 8;
    return position;
}

class Search {
public:
    Search(sqlite3* db, std::int64_t version, const HistoryQuery& query)
        : db_(db), version_(version), query_(query) {}

    void run() {
        if (query_.prefix) {
            auto rows = select("by_address", "position BETWEEN ?7 AND ?8");
            collect(rows, position_of(*query_.prefix), position_after(*query_.prefix));
            for (std::uint8_t length = 0; length < query_.prefix->length(); ++length) {
                const auto covering = position_of(Prefix(query_.prefix->address(), length));
                collect(rows, covering, covering);
            }
        } else if (query_.mac || (query_.port && !query_.guest) || version_ < first_indexed_version) {
            auto rows = select(query_.mac ? "by_mac" : "by_port", "1");
            collect(rows);
        } else if (query_.guest) {
            for (const std::string_view column : {"guest", "guest_name"}) {
                auto rows = select(fmt::format("by_{}", column), fmt::format("{} = ?6", column));
                collect(rows);
            }
        } else {
            by_time();
        }
    }

    /// The latest first.
    std::map<std::pair<WallSecond, std::int64_t>, HistoryRecord, std::greater<>> found;

private:
    /// A record whose length has n digits began less than 10^n seconds before any time that it covers.
    void by_time() {
        auto rows = select("by_time", "length(until - since) IS ?7 AND since >= ?8");
        collect(rows, std::optional<std::int64_t>(), INT64_MIN);
        const auto first = number_of(std::max(during_.first, WallSecond{}));
        for (std::int64_t digits = 1, longest = 10; digits <= most_digits; ++digits, longest *= 10)
            collect(rows, digits, first - longest);
    }

    [[nodiscard]] Statement select(const std::string& index, const std::string& condition) const {
        return {db_, fmt::format("SELECT {} FROM tenures {} WHERE {} AND {} AND {} AND {} AND since <= ?3 "
                                 "AND coalesce(until, ?4) >= ?4 "
                                 "AND {} AND {} ORDER BY since DESC, rowid DESC LIMIT ?5",
                                 record_columns(version_),
                                 version_ >= first_indexed_version ? "INDEXED BY " + index : "", condition,
                                 query_.mac ? "mac = ?1" : "1", query_.port ? "port = ?2" : "1",
                                 query_.guest ? "guest <> '' AND ?6 IN (guest, guest_name)" : "1",
                                 query_.vlan ? fmt::format("vlan = '{}'", to_string(*query_.vlan)) : "1",
                                 is_intact(db_, "tenures"))};
    }

    template <class... More>
    void collect(Statement& rows, const More&... more) {
        for (rows.with(mac_, port_, number_of(during_.last), number_of(during_.first),
                       static_cast<std::int64_t>(query_.most), guest_, more...);
             rows.next_row();) {
            auto record = record_in(rows);
            found.emplace(std::pair(record.since, rowid_in(rows)), record);
        }
    }

    sqlite3* db_;
    std::int64_t version_;
    const HistoryQuery& query_;
    std::string mac_ = to_string(query_.mac.value_or(MacAddress{}));
    std::string port_ = query_.port.value_or("");
    std::string guest_ = query_.guest.value_or("");
    Period during_ = query_.during.value_or(Period{WallSecond::min(), WallSecond::max()});
};

}  // namespace

std::vector<HistoryRecord> HistoryFile::find(const HistoryQuery& query) const {
    const auto version = version_of(db_.get(), schema_version);
    if (version <= 0 || (version == 1 && query.guest)) return {};
    Search search(db_.get(), version, query);
    search.run();
    throw_if_rows_are_damaged(db_.get());
    std::vector<HistoryRecord> result;
    for (auto& [order, record] : search.found)
        if (result.size() < query.most) result.push_back(std::move(record));
    return result;
}

}  // namespace savi
