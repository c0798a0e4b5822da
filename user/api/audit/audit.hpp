// What enforcing would cut off: a row for each guest, reason and source, until its frames would pass.
#pragma once

#include "config/settings.hpp"
#include "core/model.hpp"
#include "core/model/audit_row.hpp"

namespace savi {

class Audit {
public:
    /// A declared guest's ID, or else the name of a port.
    using Sender = std::pair<std::string, std::string>;

    struct Entry : AuditRow {
        /// The interface on which it was last seen, since savid started.
        IfIndex index = IfIndex::none;
        /// Since when its frames should pass. It is hidden, and goes unless more are refused.
        Time passes_since = never;
        std::uint32_t refusals_since = 0;
        /// Its guest was declared, and has been deleted.
        bool is_gone = false;
        Time probed = Time::min();

        [[nodiscard]] bool is_listed() const { return passes_since == never || refusals_since >= 3; }
        [[nodiscard]] bool needs_attention() const { return is_listed() && !is_dismissed && !is_gone; }
    };
    using Entries = std::vector<Entry>;

    /// For each sender and finding. Further sources share a row.
    static constexpr std::size_t most_sources = 32;
    /// From half of this on, a sender gets one source for each finding.
    static constexpr std::size_t most_rows = 32768;
    static constexpr std::chrono::days memory{90};
    static constexpr std::chrono::days memory_of_gone{7};

    Audit(const Model& of_model, const Settings& of_settings) : model(of_model), settings(of_settings) {}

    /// Adds the rows that it does not have.
    void restore(std::vector<AuditRow> rows);
    void note(const RefusedFrames& frames);
    void note_gap(AuditGap gap);
    void note_probe(const Sender& sender, AuditRowId id, bool was_answered, Time now);
    /// Judges the rows anew, and forgets those that pass or are too old.
    void review(const Sender& sender, Time now);
    /// The senders that have new frames, and the next few others.
    void review_some(Time now);
    void review_all(Time now);
    /// False if there is no such row.
    bool dismiss(AuditRowId id, bool dismissed);

    [[nodiscard]] const std::map<Sender, Entries>& senders() const { return senders_; }
    /// The other senders' rows for the same address on the same link, unless they are dismissed.
    [[nodiscard]] std::vector<const Entry*> rivals_of(const Entry& entry) const;
    [[nodiscard]] static Sender sender_of(const AuditRow& row) {
        return {row.guest.id, row.guest.id.empty() ? row.port : ""};
    }

    const Model& model;
    const Settings& settings;
    AuditCoverage coverage;
    /// The senders whose rows differ from the stored ones, and whether that is by more than their counts.
    std::set<Sender> unstored;
    bool must_store = false;

private:
    void add(Entry entry);
    void put_back(const Sender& sender, Entries entries);

    std::map<Sender, Entries> senders_;
    std::set<std::pair<IpAddress, Sender>> by_address_;
    std::set<Sender> unreviewed_;
    Sender last_reviewed_;
    std::size_t size_ = 0;
    AuditRowId last_id_{};
};

}  // namespace savi
