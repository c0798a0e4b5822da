// The section [cluster].
#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <climits>

#include "config/config_sections.hpp"

namespace savi {
namespace {

constexpr std::size_t most_endpoints = 16;
constexpr std::size_t longest_cluster_name = 253;
constexpr PortNumber etcd_client_port{2379};

struct EtcdUrl {
    bool plain = false;
    /// An IPv6 address is in brackets.
    std::string host;
    PortNumber port = etcd_client_port;
    bool loopback = false;
};

bool is_host_name(std::string_view text) {
    return !text.empty() && text.size() <= longest_cluster_name && std::ranges::all_of(text, [](char each) {
        return (each >= 'a' && each <= 'z') || (each >= '0' && each <= '9') || each == '-' || each == '.' ||
               each == '_';
    });
}

bool is_loopback(const IpAddress& address) {
    return address.family() == Family::ipv4 ? address.bytes().front() == 127 : to_string(address) == "::1";
}

Result<EtcdUrl> parse_etcd_url(std::string_view given) {
    const auto wrong = [&] {
        return Failure(in_quotes(given) + " is not an endpoint like \"https://192.0.2.5:2379\"");
    };
    const auto lower = lower_case(trimmed(given));
    std::string_view text = lower;
    EtcdUrl url{.plain = text.starts_with("http://")};
    if (url.plain || text.starts_with("https://")) text.remove_prefix(text.find('/') + 2);
    if (text.ends_with('/')) text.remove_suffix(1);

    if (const auto colon = text.rfind(':'); colon != std::string_view::npos && !text.ends_with(']')) {
        const auto port = parse_number<std::uint16_t>(text.substr(colon + 1));
        if (port.value_or(0) == 0) return wrong();
        url.port = PortNumber{*port};
        text = text.substr(0, colon);
    }
    const bool bracketed = text.starts_with('[') && text.ends_with(']');
    const auto address = IpAddress::parse(bracketed ? text.substr(1, text.size() - 2) : text);
    if (bracketed ? !address || address->family() != Family::ipv6 : !is_host_name(text)) return wrong();
    url.host = text;
    url.loopback = address ? is_loopback(*address) : text == "localhost";
    return url;
}

Result<std::string> parse_key_prefix(std::string_view text) {
    auto prefix = std::string(trimmed(text));
    if (prefix.empty() || prefix.size() > longest_cluster_name || printable(prefix) != prefix)
        return Failure(fmt::format("{} is not a prefix like \"/savi/\", of at most {} printable bytes",
                                   in_quotes(text), longest_cluster_name));
    return prefix.ends_with('/') ? prefix : prefix + '/';
}

void read_endpoints(TomlSection& section, ClusterConfig& cluster) {
    bool allows_plain = false;
    section.get("allow_plain_http", allows_plain, parse_flag);
    // etcd's own tools take a list with commas.
    section.values("endpoints", [&](std::string_view list) -> Result<> {
        for (const auto text : split(list, ",")) {
            const auto url = parse_etcd_url(text);
            if (!url) return Failure(url.error());
            if (url->plain && !url->loopback && !allows_plain)
                return Failure(in_quotes(text) +
                               " is plain HTTP, which anybody on the path can read and forge: use https://, "
                               "or set allow_plain_http = true");
            cluster.endpoints.push_back(fmt::format("{}://{}:{}", url->plain ? "http" : "https", url->host,
                                                    std::to_underlying(url->port)));
            if (cluster.endpoints.size() > most_endpoints)
                return Failure(fmt::format("the limit is {} endpoints", most_endpoints));
        }
        return {};
    });
}

void read_host_name(TomlSection& section, ClusterConfig& cluster) {
    if (section.get("host", cluster.host, parse_cluster_name)) return;
    std::array<char, HOST_NAME_MAX + 1> name{};
    gethostname(name.data(), HOST_NAME_MAX);
    if (const auto own = parse_cluster_name(name.data()))
        cluster.host = *own;
    else
        section.fault("host", "this key is required, since the host name will not do: " + own.error());
}

}  // namespace

Result<std::string> parse_cluster_name(std::string_view text) {
    auto name = std::string(trimmed(text));
    if (name.empty() || name.size() > longest_cluster_name || name.contains('/') || printable(name) != name)
        return Failure(fmt::format("{} is not a name of 1 to {} printable bytes with no '/'", in_quotes(text),
                                   longest_cluster_name));
    return name;
}

void read_cluster(TomlSection& section, Config& config) {
    ClusterConfig cluster;
    bool enabled = true;
    section.get("enabled", enabled, parse_flag);
    read_endpoints(section, cluster);
    read_host_name(section, cluster);
    section.get("prefix", cluster.prefix, parse_key_prefix);
    for (const auto& [key, file] :
         {std::pair("ca_file", &cluster.ca_file), std::pair("cert_file", &cluster.cert_file),
          std::pair("key_file", &cluster.key_file)}) {
        section.get(key, *file, parse_absolute_path);
        // No fault: savid must start and filter, whatever becomes of the cluster.
        if (enabled && !file->empty() && access(file->c_str(), F_OK) != 0 && errno == ENOENT)
            config.warnings.push_back(fmt::format("cluster.{}: {} does not exist", key, printable(*file)));
    }
    if (!enabled || section.has_faults()) return;
    if (cluster.endpoints.empty())
        section.fault("endpoints", "this key is required, with at least one endpoint");
    if (cluster.cert_file.empty() != cluster.key_file.empty())
        section.fault(cluster.cert_file.empty() ? "key_file" : "cert_file",
                      "cert_file and key_file go together");
    config.cluster = std::move(cluster);
}

}  // namespace savi
