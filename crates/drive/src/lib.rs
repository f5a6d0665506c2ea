//! The format of one hiercode drive.
