//! `manual` and `completions`: the command lines of both programs, in other programs' terms.

use std::path::Path;
use std::{fs, io};

use clap::{Arg, Command, CommandFactory};
use clap_complete::Shell;
use serde_json::json;
use switchd_control::Failure;
use switchd_model::Problem;

use crate::output::Output;
use crate::{Arguments, Outcome};

const HEADING: &str = "# Command reference\n\n\
    `switchctl manual` prints this page. [Operating a switch](operating.md) says more of exit \
    codes and JSON.\n";

fn programs() -> [Command; 2] {
    [switchd::CommandLine::command(), Arguments::command()]
        .map(|program| program.disable_help_subcommand(true))
}

fn print(text: String, output: Output) -> Outcome {
    output.print(&json!({ "text": text }), |_| text);
    Ok(true)
}

pub fn completions(shell: Shell, output: Output) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "switchctl", &mut script);
    print(String::from_utf8_lossy(&script).into_owned(), output)
}

pub fn run(man: Option<&Path>, output: Output) -> Outcome {
    let Some(directory) = man else {
        let mut page = HEADING.to_owned();
        for mut program in programs() {
            program.build();
            describe(&mut program, true, &mut page);
        }
        return print(page, output);
    };
    let write = || -> io::Result<()> {
        fs::create_dir_all(directory)?;
        programs().into_iter().try_for_each(|program| clap_mangen::generate_to(program, directory))
    };
    write().map_err(|error| {
        let cause = format!("cannot write in {}: {error}", directory.display());
        Failure::refused(Problem::new(cause, "give a directory that you may write"))
    })?;
    print(format!("the man pages are in {}", directory.display()), output)
}

/// Adds a section for `command`, unless it only groups others, and one for each of those.
fn describe(command: &mut Command, is_program: bool, page: &mut String) {
    let is_own = |argument: &&Arg| {
        !["help", "version"].contains(&argument.get_id().as_str())
            && (is_program || !argument.is_global_set())
    };
    let rows: String = command.get_arguments().filter(is_own).map(row).collect();
    if !command.is_subcommand_required_set() || !rows.is_empty() {
        let name = command.get_bin_name().unwrap_or(command.get_name());
        let about = command.get_long_about().or(command.get_about()).cloned().unwrap_or_default();
        *page += &format!("\n## {name}\n\n{}.\n", about.to_string().trim_end_matches('.'));
        if !rows.is_empty() {
            *page += &format!("\n| Argument | Meaning |\n|---|---|\n{rows}");
        }
    }
    command.get_subcommands_mut().for_each(|inner| describe(inner, false, page));
}

fn row(argument: &Arg) -> String {
    let mut meaning = argument.get_help().cloned().unwrap_or_default().to_string();
    if argument.get_action().takes_values() {
        let choices = argument.get_possible_values();
        if !choices.is_empty() {
            let names = Vec::from_iter(choices.iter().map(|choice| choice.get_name()));
            meaning += &format!(" [one of: {}]", names.join(", "));
        }
        for default in argument.get_default_values() {
            meaning += &format!(" [default: {}]", default.display());
        }
    }
    format!(
        "| `{}` | {} |\n",
        argument.to_string().replace('|', "\\|"),
        meaning.replace('|', "\\|")
    )
}
