#include "cluster/messages.hpp"

template <>
struct nlohmann::adl_serializer<savi::Duration> {
    static void to_json(json& value, savi::Duration span) { value = span.count(); }
    static void from_json(const json& value, savi::Duration& span) {
        span = savi::Duration(value.get<savi::Duration::rep>());
    }
};

namespace savi {

NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(ClusterConfig, endpoints, host, prefix, ca_file, cert_file, key_file)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(ClusterQuery, kind, subject, after, all, links)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(ClusterReport, connected, endpoint, cause, claims, behind, lag, throttled,
                                   writes, skipped_records, warnings)

}  // namespace savi

namespace savi::cluster {

inline void to_json(Document& value, const Record& record) {
    value = record_document(record);
}

inline void from_json(const Document& value, Record& record) {
    auto read = read_record(value);
    if (!read) throw std::invalid_argument("a record: " + read.error());
    record = *std::move(read);
}

NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Stored, record, created, modified, alive)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Setup, config, instance)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(StateClaim, record, blocked, quota)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(WithdrawClaim, id)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Complete, claims)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(DefendClaim, id, against)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(RemoveClaim, claim)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Conflict, lost, winner)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Question, id, query)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Asked, id, request)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Answer, id, text)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(View, own, others)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Reply, id, failed, text)

namespace {

template <class Message>
std::string write_line(const Message& message) {
    const auto body = std::visit([](const auto& each) { return Document(each); }, message);
    return Document::array({message.index(), body}).dump(-1, ' ', false, Document::error_handler_t::replace) +
           '\n';
}

template <class Message, std::size_t Index = 0>
Message read_kind(std::size_t kind, const Document& body) {
    if constexpr (Index == std::variant_size_v<Message>)
        throw std::invalid_argument("an unknown kind of message");
    else
        return kind == Index ? Message(body.get<std::variant_alternative_t<Index, Message>>())
                             : read_kind<Message, Index + 1>(kind, body);
}

template <class Message>
Result<Message> read_line(std::string_view line) try {
    const auto document = Document::parse(line);
    return read_kind<Message>(document.at(0).get<std::size_t>(), document.at(1));
} catch (const std::exception& error) {
    return Failure(std::string("savid and savi-agent do not understand each other: ") + error.what());
}

}  // namespace

std::string line_of(const ToAgent& message) {
    return write_line(message);
}

std::string line_of(const FromAgent& message) {
    return write_line(message);
}

Result<ToAgent> parse_to_agent(std::string_view line) {
    return read_line<ToAgent>(line);
}

Result<FromAgent> parse_from_agent(std::string_view line) {
    return read_line<FromAgent>(line);
}

}  // namespace savi::cluster
