//! The files of a plan, and the writing of all or none of them.

use std::fs;
use std::path::{Component, Path, PathBuf};

use clap::ValueEnum;
use switchd_control::Failure;
use switchd_interchange::{switch_text, tsnkit, yang};
use switchd_model::network::Network;
use switchd_model::plan::Plan;
use switchd_model::{Mac, Problem};
use switchd_planner::{Stored, bridge_files, host_files, interface, switch_files};

pub const PLAN_FILE: &str = "plan.json";

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// A switch file for each switch
    Switchd,
    /// IEEE 802.1Q YANG data in XML for each switch
    Yang,
    /// tsnkit's CSV files: plan-GCL.csv and its companions
    Tsnkit,
}

/// Each file's path within the directory, and its text.
type Files = Vec<(String, String)>;

/// The files, and what their reader should know.
pub fn make(
    network: &Network,
    plan: &Plan,
    format: Format,
) -> Result<(Files, Vec<Problem>), Failure> {
    let made = match format {
        Format::Switchd => for_switchd(network, plan),
        Format::Yang => for_yang(network, plan),
        Format::Tsnkit if network.streams.iter().any(|stream| stream.redundancy > 1) => {
            Err(Problem::new(
                "tsnkit's files cannot hold a replicated stream",
                "remove `redundancy`, or choose another --format",
            ))
        }
        Format::Tsnkit => tsnkit::export(network, plan).map(|made| (made.files, made.warnings)),
    };
    let (mut files, warnings) = made.map_err(Failure::invalid)?;
    let names = files.iter().map(|(name, _)| name.clone()).collect();
    let stored = Stored { files: names, ..Stored::new(network, plan) };
    let stored = serde_json::to_string_pretty(&stored).unwrap_or_default();
    files.push(("timeline.svg".to_owned(), switchd_planner::timeline(network, plan)));
    files.push((PLAN_FILE.to_owned(), stored + "\n"));
    Ok((files, warnings))
}

fn for_switchd(network: &Network, plan: &Plan) -> Result<(Files, Vec<Problem>), Problem> {
    let switches = switch_files(network, plan, interface)?.into_iter().map(|(_, file)| ("", file));
    let hosts = host_files(network, plan, interface).into_iter().map(|(_, file)| ("hosts/", file));
    let files = switches.chain(hosts).map(|(folder, file)| {
        file.check().map_err(|found| found.problem.about(&file.name))?;
        Ok((format!("{folder}{}.toml", file.name), switch_text(&file)?))
    });
    Ok((files.collect::<Result<_, Problem>>()?, switchd_planner::switchd_warnings(network, plan)))
}

fn for_yang(network: &Network, plan: &Plan) -> Result<(Files, Vec<Problem>), Problem> {
    let (mut files, mut warnings) = (Files::new(), Vec::new());
    for (node, file) in bridge_files(network, plan)? {
        let [.., high, low] = (node.0 + 1).to_be_bytes();
        let about = |problem: Problem| problem.about(format!("switch {}", file.name));
        let document = yang::export_routed(&file, Mac([2, 0, 1, 0, high, low])).map_err(about)?;
        files.push((format!("{}.xml", file.name), document.to_xml()));
        warnings.extend(document.warnings.into_iter().map(|warning| about(*warning.problem)));
    }
    Ok((files, warnings))
}

/// Writes drafts of all, and only then puts them in place. Returns their paths.
pub fn write(directory: &Path, files: &Files, network: &Path) -> Result<Vec<PathBuf>, Failure> {
    let paths: Vec<PathBuf> = files.iter().map(|(name, _)| directory.join(name)).collect();
    let refuse = |path: &Path, why: &dyn std::fmt::Display| {
        let cause = format!("cannot write {}: {why}", path.display());
        Failure::invalid(Problem::new(cause, "choose another --out directory"))
    };
    let input = network.canonicalize().ok();
    for path in &paths {
        if input.is_some() && path.canonicalize().ok() == input {
            return Err(refuse(path, &"that is the network file"));
        } else if path.is_dir() {
            return Err(refuse(path, &"that is a directory"));
        }
    }
    let draft = |path: &Path| path.with_added_extension(format!("draft-{}", std::process::id()));
    let drafted = paths.iter().zip(files).try_for_each(|(path, (_, text))| {
        let made = path.parent().map_or(Ok(()), fs::create_dir_all);
        made.and_then(|()| fs::write(draft(path), text)).map_err(|error| refuse(path, &error))
    });
    let rename =
        |path: &PathBuf| fs::rename(draft(path), path).map_err(|error| refuse(path, &error));
    drafted
        .and_then(|()| paths.iter().try_for_each(rename))
        .inspect_err(|_| paths.iter().for_each(|path| _ = fs::remove_file(draft(path))))?;
    Ok(paths)
}

/// Removes what an earlier plan wrote in the same format, and this one has no need of.
pub fn remove_stale(directory: &Path, earlier: &[String], files: &Files, network: &Path) {
    let format = files.first().and_then(|(name, _)| Path::new(name).extension());
    for name in earlier.iter().filter(|name| files.iter().all(|(own, _)| own != *name)) {
        let is_inside =
            Path::new(name).components().all(|part| matches!(part, Component::Normal(_)));
        let path = directory.join(name);
        if is_inside
            && path.extension() == format
            && path.canonicalize().ok() != network.canonicalize().ok()
        {
            _ = fs::remove_file(path);
        }
    }
}
