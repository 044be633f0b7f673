//! `switchctl import` and `export`, through the real binary and without privileges.

mod damage;
mod orion;
mod run;
mod tc_export;
mod tc_import;
mod tc_scripts;
mod thales;
mod tsnkit;
mod yang_export;
mod yang_import;
mod yang_redundancy;
