//! 802.1CB's tables in the switch file.

use switchd_model::Source;
use switchd_model::switch::SwitchConfig;

const FILE: &str = r#"
port = [{ name = "a" }, { name = "b" }]
sequence-generation = [{ id = 2 }, { id = 3 }]

[[sequence-recovery]]
history-length = 8
latent-error = { paths = 3 }

[[flow]]
rule = "actions=recover:1,sequence:2,output:b"
"#;

#[test]
fn functions_survive_being_written() {
    let config = SwitchConfig::load(&Source::new("sw.toml", FILE)).unwrap();
    assert_eq!(config.recoveries[0].latent_error.map(|latent| latent.paths), Some(3));
    let written = Source::new("sw.toml", config.to_toml().unwrap());
    assert_eq!(SwitchConfig::load(&written), Ok(config));
}

#[test]
fn mistakes_have_line_cause_and_remedy() {
    for (from, to, line, expected) in [
        ("{ id = 3 }", "{}", 3, "two [[sequence-generation]] tables have the id 2"),
        ("= 8", "= 1025", 6, "use 2 to 1024"),
        ("history-length", "history", 6, "`history-length`"),
        ("history-length = 8", "reset-timeout = 0", 6, "`reset-timeout` cannot be"),
        ("history-length = 8", "stream = \"a\\u001b\"", 6, "control characters"),
        ("history-length = 8", "individual = true", 7, "sees one path"),
        ("paths = 3", "paths = 1", 7, "`paths` cannot be 1"),
        ("paths = 3", "period = \"1h\"", 7, "`reset-period` cannot be"),
        ("recover:1", "recover:2", 10, "no sequence-recovery function 2"),
        ("sequence:2", "sequence:1", 10, "no sequence-generation function 1"),
        ("sequence:2", "sequence", 10, "from 0 to 65535"),
        (",output:b", "", 10, "sends the frame nowhere"),
    ] {
        let error =
            SwitchConfig::load(&Source::new("sw.toml", FILE.replace(from, to))).unwrap_err();
        assert!(error.line == Some(line) && error.to_string().contains(expected), "{to}: {error}");
    }
}
