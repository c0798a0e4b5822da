// The connection to savid.
#pragma once

#include <filesystem>
#include <functional>
#include <map>
#include <nlohmann/json_fwd.hpp>

#include "net/address.hpp"
#include "net/file_descriptor.hpp"

namespace savi::cli {

using Json = nlohmann::ordered_json;
using Request = std::map<std::string, std::string>;

class Client {
public:
    struct Unreachable {
        std::string message;
        /// Nothing listens there, as opposed to our being refused.
        bool not_running = false;
    };

    static std::expected<Client, Unreachable> connect(const std::filesystem::path& socket);
    Result<Json> ask(const Request& request);
    /// Asks for page after page of a list. For a list that grows, it leaves the request at the place to go on
    /// from.
    Result<> for_each_row(Request& request, const std::function<void(const Json&)>& visit);
    /// The whole of a list.
    Result<Json> rows(Request request);

private:
    Result<std::string> read_line();

    FileDescriptor socket_;
};

}  // namespace savi::cli
