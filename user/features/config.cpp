#include "features/config.hpp"

#include "features/forces/config.hpp"
#include "features/map_e/config.hpp"
#include "features/udplite/config.hpp"
#include "util/files.hpp"
#include "util/text.hpp"

namespace savi {

Result<Config> parse_config(std::string_view content, const std::string& file_name) {
    return parse_config(content, file_name,
                        {std::make_shared<map_e::Sections>(), std::make_shared<udplite::Sections>(),
                         std::make_shared<forces::Sections>()});
}

Result<Config> load_config(const std::filesystem::path& file) {
    const auto content = read_file(file, max_config_mebibytes);
    if (!content) return Failure(content.error());
    return parse_config(*content, printable(file.string()));
}

}  // namespace savi
