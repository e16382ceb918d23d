//! Scenarios for the rules and for the checks at the gate. The simulator tests the machines together.

mod cases;
mod evidence;
mod gate;
mod kit;
mod races;
mod rules;
mod sentries;
mod watching;
