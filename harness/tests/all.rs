//! The tests that need no allocator and no `main` of their own. One program links once, and keeps each core busy.

mod campaign;
mod cli;
mod common;
mod conformance;
mod corpus;
mod faults;
mod formats;
mod generations;
mod groups;
mod import;
mod libfuzzer;
mod library;
mod limits;
mod own_build;
mod own_collector;
mod programs;
mod properties;
mod reproducers;
mod scripts;
mod surroundings;
mod threads;
mod trials;
mod troubles;
mod verdicts;
mod weak;
