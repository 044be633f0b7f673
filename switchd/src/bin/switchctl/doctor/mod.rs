//! `doctor`: whether this machine and its interfaces are fit to be a TSN switch.

mod interface;
mod machine;

use serde::Serialize;
use switchd_control::Failure;
use switchd_linux::link::{self, Links};
use switchd_model::Problem;

use crate::Outcome;
use crate::output::{Output, word};

/// How much a finding matters.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    Ok,
    /// switchd runs, and some of it will not work, or not well.
    Warning,
    /// switchd does not run.
    Problem,
}

#[derive(Serialize)]
struct Check {
    name: &'static str,
    status: Verdict,
    detail: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    cure: Option<String>,
}

impl Check {
    fn new(name: &'static str, detail: impl Into<String>) -> Self {
        Self { name, status: Verdict::Ok, detail: detail.into(), cure: None }
    }

    /// The check with this verdict and cure if `is_so`, unless it has one already.
    fn when(self, is_so: bool, status: Verdict, cure: impl Into<String>) -> Self {
        if is_so && self.cure.is_none() {
            Self { status, cure: Some(cure.into()), ..self }
        } else {
            self
        }
    }

    fn warn(self, is_so: bool, cure: impl Into<String>) -> Self {
        self.when(is_so, Verdict::Warning, cure)
    }

    fn fail(self, is_so: bool, cure: impl Into<String>) -> Self {
        self.when(is_so, Verdict::Problem, cure)
    }
}

#[derive(Serialize)]
struct Interface {
    name: String,
    checks: Vec<Check>,
}

#[derive(Serialize)]
struct Report {
    ok: bool,
    checks: Vec<Check>,
    interfaces: Vec<Interface>,
}

pub fn run(wanted: Option<&str>, output: Output) -> Outcome {
    let no_netlink =
        |error: switchd_linux::Error| Failure::refused(error.remedy("allow netlink here"));
    let mut links = Links::open().map_err(no_netlink)?;
    let present = link::interfaces();
    let names = || present.iter().map(|(_, name)| name.as_str());
    if let Some(name) = wanted.filter(|&name| names().all(|other| other != name)) {
        return Err(Failure::invalid(Problem::unknown("interface", name, names())));
    }
    let mut interfaces = Vec::new();
    for name in names().filter(|&name| wanted.is_none_or(|wanted| wanted == name)) {
        let link = links.get(name).map_err(no_netlink)?;
        if let Some(link) = link.filter(|link| link.is_ethernet || wanted.is_some()) {
            let checks = interface::checks(&mut links, name, &link);
            interfaces.push(Interface { name: name.to_owned(), checks });
        }
    }
    let checks = machine::checks(&mut links);
    let mut all = checks.iter().chain(interfaces.iter().flat_map(|interface| &interface.checks));
    let ok = all.all(|check| check.status != Verdict::Problem);
    output.print(&Report { ok, checks, interfaces }, text);
    Ok(ok)
}

fn text(report: &Report) -> String {
    let section = |title: &str, checks: &[Check]| {
        let lines = checks.iter().map(|Check { name, status, detail, cure }| {
            let cure = cure.as_ref().map(|cure| format!("{:25}cure: {cure}\n", ""));
            format!("  {:9}{name:14}{detail}\n{}", word(status), cure.unwrap_or_default())
        });
        format!("{title}\n{}\n", lines.collect::<String>())
    };
    let interfaces = report.interfaces.iter().map(|each| section(&each.name, &each.checks));
    section("machine", &report.checks) + &interfaces.collect::<String>()
}
