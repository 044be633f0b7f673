//! `switchctl import` and `export`, through the real binary and without privileges.

mod run;
mod tc_export;
mod tc_import;
mod tc_scripts;
mod yang_export;
mod yang_import;
