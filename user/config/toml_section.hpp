// Reads the tables of a TOML file, and notes each fault with its line and key.
#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "net/address.hpp"

namespace savi {

class TomlSection {
public:
    static constexpr std::size_t most_in_list = 10'000;

    using Read = std::function<void(TomlSection&)>;
    /// Gets a string, integer or boolean as text.
    using Take = std::function<Result<>(std::string_view)>;

    /// Calls read with the top table. A key that nobody asked for is a fault. Keys match in any letter case.
    /// The sections [[bulk_key]] take little memory, however many there are.
    static Result<> read_file(std::string_view text, const std::string& file_name, std::string_view bulk_key,
                              const Read& read);

    /// Each is false if the key is absent.
    bool value(std::string_view key, const Take& take);
    /// One value, or an array of them.
    bool values(std::string_view key, const Take& take);
    void table(std::string_view key, const Read& read);
    /// [[key]], or a single [key].
    void tables(std::string_view key, const Read& read, std::size_t most = most_in_list);

    /// Stores what the parser makes of the value.
    template <class Target, class Parse>
    bool get(std::string_view key, Target& target, Parse parse) {
        return value(key, [&](std::string_view text) -> Result<> {
            auto parsed = parse(text);
            if (!parsed) return Failure(parsed.error());
            target = *std::move(parsed);
            return {};
        });
    }
    template <class Target, class Parse>
    void need(std::string_view key, Target& target, Parse parse) {
        if (!get(key, target, parse)) fault(key, "this key is required");
    }

    void fault(std::string_view key, std::string_view cause);
    /// Whether this section, or one inside it, has had a fault so far.
    [[nodiscard]] bool has_faults() const;

private:
    struct Impl;
    explicit TomlSection(Impl& impl) : impl_(impl) {}
    Impl& impl_;
};

}  // namespace savi
