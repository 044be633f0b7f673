//! `switchctl` and `switchd` without privileges and without a running switch.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::{Value, json};
use tempfile::TempDir;

fn switchctl(arguments: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_switchctl")).args(arguments).output().unwrap()
}

fn check_text(text: impl AsRef<[u8]>) -> Output {
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("file.toml");
    fs::write(&file, text).unwrap();
    switchctl(&["--json", "check", file.to_str().unwrap()])
}

#[track_caller]
fn report_of(output: &Output) -> Value {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[track_caller]
fn assert_fails(output: &Output, code: i32, expected: &[&str]) {
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert_eq!((output.status.code(), &output.stdout[..]), (Some(code), &[][..]), "{stderr}");
    assert!(expected.iter().all(|part| stderr.contains(part)), "{expected:?} in {stderr}");
}

fn files_in(directory: &str, extension: &str) -> Vec<PathBuf> {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(directory);
    let paths = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

#[test]
fn every_shipped_example_is_valid_and_draws_no_warning() {
    let examples = [files_in("configs", "toml"), files_in("packaging", "toml")].concat();
    assert!(examples.len() >= 5);
    for path in examples {
        let report = report_of(&switchctl(&["--json", "check", path.to_str().unwrap()]));
        assert_eq!(report["warnings"], json!([]), "{}", path.display());
    }
}

#[test]
fn every_file_in_the_manual_is_valid() {
    let pages = [files_in("docs", "md"), files_in("", "md")].concat();
    let pages: String = pages.iter().map(|path| fs::read_to_string(path).unwrap()).collect();
    let files: Vec<&str> =
        pages.split("```toml\n").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert!(files.len() >= 3);
    for file in files {
        assert_eq!(report_of(&check_text(file))["warnings"], json!([]), "{file}");
    }
}

#[test]
fn check_tells_the_two_kinds_of_file_apart() {
    let switch = report_of(&check_text("[[port]]\nname = \"eth1\""));
    assert_eq!(
        json!([switch["kind"], switch["name"], switch["ports"]]),
        json!(["switch", "file", 1])
    );
    let network = report_of(&check_text("[switch.s]\n[host.a]\n[[link]]\nends = [\"a\", \"s\"]"));
    assert_eq!(json!([network["kind"], network["links"]]), json!(["network", 1]));
}

#[test]
fn bad_file_gets_its_line_cause_and_remedy() {
    for (rest, expected) in [
        ("sped = 5", ["unknown key `sped`", "did you mean `speed`?"]),
        ("speed = \"100MB/s\"", ["a capital B means bytes", "\"100Mbit\""]),
        ("shaper = [{ class = 3, idle-slope = 0 }]", ["idle slope of 0", "remove this"]),
        ("gates.entries = [{ open = [8], for = 1 }]", ["8", "0 to 7"]),
    ] {
        let output = check_text(format!("[[port]]\nname = \"eth1\"\n{rest}"));
        assert_fails(&output, 2, &["file.toml:3:", "remedy: ", expected[0], expected[1]]);
    }
    assert_fails(&check_text(b"\x7fELF\0\xff"), 2, &["save the file as UTF-8"]);
    assert_fails(&switchctl(&["check", "/nonexistent.toml"]), 2, &["cannot read the file"]);
}

#[test]
fn class_that_never_opens_is_a_warning_with_its_line() {
    let file = "[[port]]\nname = \"eth1\"\n\
                gates.entries = [{ open = [1, 2, 3, 4, 5, 6, 7], for = \"1ms\" }]";
    let warning = &report_of(&check_text(file))["warnings"][0];
    assert_eq!(warning["line"], 3);
    assert!(warning["cause"].as_str().unwrap().contains("class 0 is never opened"));
}

#[test]
fn drivers_limits_are_explained_without_its_nic() {
    let check = |file: &str| {
        let path = format!("{}/../configs/{file}", env!("CARGO_MANIFEST_DIR"));
        report_of(&switchctl(&["--json", "check", "--driver", "igc", &path]))["warnings"].take()
    };
    assert_eq!(check("i226.toml"), json!([]));
    assert!(check("tssdn.toml").to_string().contains("igc opens each queue once in a cycle"));
    assert!(check("gates.toml").to_string().contains("4 transmit queues for 8 classes"));
}

#[test]
fn missing_daemon_is_a_negative_answer_and_bad_usage_is_not() {
    let run = |words: &str| {
        let words: Vec<&str> = words.split(' ').collect();
        switchctl(&[&["--socket", "/nonexistent.sock"], &words[..]].concat())
    };
    for command in ["status", "ports", "flows", "fdb", "gates", "reload", "flow add actions=drop"] {
        assert_fails(&run(command), 1, &["no switchd answers at /nonexistent.sock"]);
    }
    assert_fails(&run("flow add actions=ouput:2"), 2, &["did you mean `output`?"]);
    assert_fails(&run("gates set p1 7-200us"), 2, &["CLASSES:DURATION"]);
    assert_fails(&run("frobnicate"), 2, &["frobnicate"]);
}

#[test]
fn daemon_refuses_a_bad_file_before_it_needs_any_privilege() {
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("bad.toml");
    fs::write(&file, "[[port]]\nname = \"eth1\"\nhok = \"tc\"").unwrap();
    let output = Command::new(env!("CARGO_BIN_EXE_switchd")).arg("--config").arg(&file).output();
    assert_fails(&output.unwrap(), 2, &["bad.toml:3:", "did you mean `hook`?"]);
}

#[test]
fn verify_prints_counterexamples_for_srp_and_knows_its_scenarios() {
    let report = report_of(&switchctl(&["--json", "verify", "srp"]));
    let answers = report["scenarios"][0]["answers"].as_array().unwrap();
    let faults =
        answers.iter().filter(|answer| answer["is_fault"] == true).map(|answer| &answer["id"]);
    assert_eq!(
        Vec::from_iter(faults),
        ["Q7b", "Q8", "Q9", "Q10", "Q11", "Q12", "Q13", "Q14", "Q15"]
    );
    assert_fails(&switchctl(&["verify", "lose"]), 2, &["did you mean `loss`"]);
}

#[test]
fn as6802_experiment_runs_each_trial() {
    let mut program = std::process::Command::new(env!("CARGO_BIN_EXE_switchctl"));
    let output = program.args(["--json", "experiment", "as6802", "--runs", "14"]).output().unwrap();
    let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let trials = report["trials"].as_array().unwrap();
    assert!(output.status.success() && trials.len() == 14, "{report}");
    assert!(trials.iter().all(|trial| (1..=4000).contains(&trial["skew_ns"].as_u64().unwrap())));
}

#[test]
fn toml_past_its_limits_is_refused_before_it_is_parsed() {
    let many = format!("link = [{}]", "{},".repeat(3_000_000));
    assert_fails(&check_text(many), 2, &["more than 8000000 names, values and marks"]);
    assert_fails(&check_text(format!("link = {}", "[".repeat(10_000))), 2, &["recursion"]);
    assert_fails(&switchctl(&["check", "/dev/zero"]), 2, &["larger than 32 MiB"]);
}

#[test]
fn command_reference_is_current_and_every_command_has_a_man_page() {
    let reference = String::from_utf8(switchctl(&["manual"]).stdout).unwrap();
    assert!(reference == include_str!("../../docs/commands.md"), "write it anew with `manual`");
    let pages = TempDir::new().unwrap();
    report_of(&switchctl(&["--json", "manual", "--man", pages.path().to_str().unwrap()]));
    for command in reference.lines().filter_map(|line| line.strip_prefix("## ")) {
        let page = fs::read_to_string(pages.path().join(command.replace(' ', "-") + ".1"));
        assert!(page.is_ok_and(|page| page.contains(".SH SYNOPSIS")), "{command}");
    }
}

#[test]
fn bash_completes_commands() {
    let script = String::from_utf8(switchctl(&["completions", "bash"]).stdout).unwrap();
    let ask = "COMP_WORDS=(switchctl gates cl) COMP_CWORD=2; _switchctl switchctl cl gates; \
               echo ${COMPREPLY[@]}";
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, script + ask).unwrap();
    assert_eq!(Command::new("bash").arg(file.path()).output().unwrap().stdout, b"clear\n");
}

#[test]
fn manual_links_and_names_only_what_exists() {
    for page in [files_in("docs", "md"), files_in("", "md")].concat() {
        let text = fs::read_to_string(&page).unwrap();
        for link in text.split("](").skip(1).filter_map(|rest| rest.split(')').next()) {
            let (path, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if path.is_empty() { page.clone() } else { page.with_file_name(path) };
            let is_it = |line: &str| {
                let words = line.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
                words.replace(|c: char| !c.is_alphanumeric() && c != '-', "") == anchor
            };
            let has_anchor = || fs::read_to_string(&target).unwrap().lines().any(is_it);
            let is_sound = target.exists() && (anchor.is_empty() || has_anchor());
            assert!(is_sound || link.contains("://"), "{link} in {}", page.display());
        }
    }
}

#[test]
fn interfaces_name_stays_text_in_a_script_and_in_xml() {
    let (directory, name) = (TempDir::new().unwrap(), r#"$(>x)'"<&;`\"#);
    let file = directory.path().join("file.toml");
    let gates = "gates.entries = [{ open = [0], for = '1ms' }]";
    fs::write(&file, format!("[[port]]\nname = {}\n{gates}", json!(name))).unwrap();
    let export = |format| {
        String::from_utf8(switchctl(&["export", format, file.to_str().unwrap()]).stdout).unwrap()
    };
    let script = format!("tc() {{ printf '%s\\n' \"$@\"; }}\n{}", export("tc"));
    let run = Command::new("sh").args(["-c", &script]).current_dir(&directory).output().unwrap();
    assert!(String::from_utf8(run.stdout).unwrap().contains(&format!("\ndev\n{name}\n")));
    assert!(!directory.path().join("x").exists());
    fs::write(&file, export("yang")).unwrap();
    let imported = switchctl(&["import", "yang", file.to_str().unwrap()]).stdout;
    let text = switchd_model::Source::new("file", String::from_utf8(imported).unwrap());
    assert_eq!(switchd_model::switch::SwitchConfig::load(&text).unwrap().ports[0].name, name);
}

#[test]
fn stored_plan_and_postcards_of_the_first_release_open() {
    let run = |words: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_switchctl"));
        command.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/formats"));
        command.arg("--json").args(words.split(' ')).output().unwrap()
    };
    let out = TempDir::new().unwrap();
    report_of(&run(&format!("plan network.toml --keep plan.json --out {}", out.path().display())));
    let streams = |text: &str| serde_json::from_str::<Value>(text).unwrap()["streams"].take();
    let kept = streams(&fs::read_to_string(out.path().join("plan.json")).unwrap());
    assert_eq!(kept, streams(include_str!("../../tests/formats/plan.json")));
    let report = run("diagnose network.toml --keep plan.json --postcards postcards.jsonl").stdout;
    assert_eq!(serde_json::from_slice::<Value>(&report).unwrap()["root_causes"][0]["node"], "s2");
}
