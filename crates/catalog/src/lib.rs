//! The hiercode catalog on SQLite and PostgreSQL.
