//! Drives the real binary as a user would. Tests reach only pseudo-terminals and loopback ports
//! that their own simulators open.

mod analyze;
mod by_hand;
mod campaign;
mod circuits;
mod daemon;
mod devices;
mod docs;
mod evidence;
mod files;
mod grades;
mod history;
mod live;
mod offline;
mod readings;
mod screen;
mod sequences;
mod stopping;
mod support;
mod tui;
mod variants;
mod watch;
