// Reloads the configuration without holding up learning: a thread reads the file, and its bindings are
// changed a few at a time.
#pragma once

#include <thread>

#include "sources/config_file.hpp"
#include "util/post.hpp"

namespace savi {

/// Reads the configuration, at start and at each reload.
using ReadConfig = std::function<Result<Config>()>;

class Reloader {
public:
    using Done = std::function<void(Result<>)>;
    struct Listeners {
        /// The settings are the new ones.
        std::function<void()> on_settings;
        /// And so are all the bindings.
        std::function<void()> on_complete;
        /// Whether further changes should wait.
        std::function<bool()> is_busy;
        /// next_due() has changed.
        std::function<void()> wake;
    };

    Reloader(ReadConfig read, Settings& settings, Administration& admin, Post post, Listeners listeners)
        : read_(std::move(read)),
          settings_(settings),
          admin_(admin),
          post_(std::move(post)),
          listeners_(std::move(listeners)) {}

    /// The file is read after this call, also if another reload is under way.
    void reload(Done done);
    /// It leaves the admin's effects untaken.
    void advance(Time now);
    [[nodiscard]] Time next_due() const { return next_step_; }

private:
    struct Reading {
        Result<Config> config;
        FileChanges changes;
        /// The port names that have nothing left of what an earlier guest was given.
        std::vector<std::string> renewed_names;
    };

    void in_background(std::function<void()> task);
    void begin();
    void on_read(std::shared_ptr<Reading> reading);
    void prepare_for_bindings(const Policy& next, Time now);
    void remove_outranked(Time now);
    /// True once the list is empty.
    bool restate(FileChanges::List& list, std::size_t& quota, Time now);
    void end(const Result<>& outcome);

    ReadConfig read_;
    Settings& settings_;
    Administration& admin_;
    Post post_;
    Listeners listeners_;
    std::vector<Done> under_way_;
    std::vector<Done> waiting_;
    /// It takes the old configuration in exchange, part by part.
    std::shared_ptr<Reading> reading_;
    bool removes_first_ = false;
    bool has_settings_ = false;
    Time next_step_ = never;
    Time last_ready_;
    std::jthread worker_;
};

}  // namespace savi
