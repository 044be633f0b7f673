//! The codec, against bytes written from the specifications, real captures and random input.

mod captures;
mod fixtures;
mod fixtures_v10;
mod fixtures_v13;
mod limits;
mod notation;
mod random;
mod refusals;
mod translation;
