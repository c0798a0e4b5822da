// The tables of guests, and of the notes on ports.
#pragma once

#include "config/settings.hpp"
#include "core/model/port_note.hpp"

struct sqlite3;

namespace savi {

/// Interface indexes mean nothing after a reboot, and neither does a promise of the next interface.
enum class Boot : std::uint8_t { same, later };

std::vector<Guest> read_guests(sqlite3* db, Boot boot, std::int64_t version);
std::vector<PortNote> read_notes(sqlite3* db, Boot boot, std::int64_t version);
void write_guests(sqlite3* db, const std::vector<Guest>& guests);
void read_managed(sqlite3* db, Overrides& overrides);
void read_guest_extras(sqlite3* db, Overrides& overrides);
void write_guest_extras(sqlite3* db, const Overrides& changes);
void write_managed(sqlite3* db, const Overrides& overrides);
void write_notes(sqlite3* db, const std::vector<NoteChange>& changes);

}  // namespace savi
