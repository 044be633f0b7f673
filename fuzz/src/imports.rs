//! Other tools' files. Whatever is imported must be a file that switchd reads.

use switchd_interchange::{Imported, ImportedNetwork, orion, tc, thales, tsnkit, yang};
use switchd_model::network::Network;
use switchd_model::switch::SwitchConfig;
use switchd_model::{Diagnostic, Mac, Rate, Source};

use crate::{FORM_FEED, Target, samples, source};

fn fixtures(endings: &[&str]) -> Vec<Vec<u8>> {
    endings.iter().flat_map(|end| samples("switchd/tests/interchange/fixtures", end)).collect()
}

fn two_files(bytes: &[u8]) -> Option<(Source, Source)> {
    let (first, second) = bytes.split_at(bytes.iter().position(|&byte| byte == FORM_FEED)?);
    source(first).zip(source(&second[1..]))
}

fn check_switch(imported: Option<Result<Imported, Diagnostic>>) {
    if let Some(Ok(imported)) = imported {
        SwitchConfig::load(&Source::new("switch.toml", imported.text)).unwrap();
    }
}

fn check_network(imported: Option<Result<ImportedNetwork, Diagnostic>>) {
    if let Some(Ok(imported)) = imported {
        Network::load(&Source::new("network.toml", imported.text)).unwrap();
    }
}

/// Shell scripts, and what `tc qdisc show` prints as text and as JSON.
pub const TC: Target = Target {
    name: "tc",
    run: |bytes| check_switch(source(bytes).map(|text| tc::import(&text, &["eth9".to_owned()]))),
    seeds: || fixtures(&["board.sh", "show.txt", "show.json"]),
};

/// YANG data in XML and JSON.
pub const YANG: Target = Target {
    name: "yang",
    run: |bytes| check_switch(source(bytes).map(|text| yang::import(&[text]))),
    seeds: || {
        let exported = fixtures(&[".toml"]).into_iter().flat_map(|file| {
            let document = yang::export(&source(&file).unwrap(), Mac([2; 6])).unwrap();
            [document.to_xml().into_bytes(), serde_json::to_vec(&document).unwrap()]
        });
        exported.chain(fixtures(&[".xml"])).collect()
    },
};

/// tsnkit's two CSV files.
pub const TSNKIT: Target = Target {
    name: "tsnkit",
    run: |bytes| check_network(two_files(bytes).map(|(task, topo)| tsnkit::import(task, topo))),
    seeds: || vec![fixtures(&["task.csv", "topo.csv"]).join(&FORM_FEED)],
};

/// Orion's streams and virtual links.
pub const ORION: Target = Target {
    name: "orion",
    run: |bytes| {
        let options = orion::Options { speed: Rate::from_mbps(100), precision: None, sync: None };
        check_network(two_files(bytes).map(|(streams, vls)| orion::import(streams, vls, &options)));
    },
    seeds: || vec![fixtures(&[".streams", ".vls"]).join(&FORM_FEED)],
};

/// Thales's list of streams.
pub const THALES: Target = Target {
    name: "thales",
    run: |bytes| check_network(source(bytes).map(thales::import)),
    seeds: || fixtures(&["cabin.txt"]),
};
