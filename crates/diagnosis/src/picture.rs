//! The chains of errors as an SVG picture: what was planned, against what happened.

use quick_xml::escape::escape;
use switchd_model::Shift;

use crate::{Misbehaviour, Report, RootCause, Span, Step};

const PLOT: f64 = 640.0;
/// The room for the verdict on a row, to the right of it.
const VERDICT: f64 = 270.0;
const ROW: f64 = 22.0;
/// The width of a character of a label, generously.
const CHARACTER: f64 = 7.5;
/// The width of the band that stands for a stretch which is cut out.
const BREAK: f64 = 36.0;
const MAX_CAUSES: usize = 16;
const STYLE: &str = "text{font:12px sans-serif;fill:#333}.title{font-weight:bold;font-size:14px}\
    .end{text-anchor:end}.middle{text-anchor:middle}.planned{fill:#9ecae1}.kept{fill:#08519c}\
    .missed{fill:#c51b2e}.slip{stroke:#c51b2e;stroke-dasharray:3 3}.rule{stroke:#e2e2e2}\
    .gap{fill:#f2f2f2}";

/// One side of one step.
struct Row {
    label: String,
    planned: Option<Span>,
    actual: Option<i64>,
    verdict: Option<Misbehaviour>,
}

/// A time axis from which long empty stretches are cut, since a frame that misses a window of
/// microseconds may wait for milliseconds.
struct Axis {
    /// Each stretch that is drawn, and where it starts.
    parts: Vec<(Span, f64)>,
    scale: f64,
}

impl Axis {
    fn new(rows: &[Row], left: f64) -> Self {
        let points = rows.iter().filter_map(|row| row.actual).map(|at| Span::new(at, at));
        let mut spans: Vec<Span> =
            rows.iter().filter_map(|row| row.planned).chain(points).collect();
        spans.sort_by_key(|span| span.earliest_ns);
        let extent = |from: i64, to: i64| to as f64 - from as f64;
        let whole = spans.first().zip(spans.iter().map(|span| span.latest_ns).max());
        let whole = whole.map_or(1.0, |(first, last)| extent(first.earliest_ns, last));
        let mut parts: Vec<Span> = Vec::new();
        for span in spans {
            match parts.last_mut() {
                Some(last) if extent(last.latest_ns, span.earliest_ns) <= whole / 4.0 => {
                    last.latest_ns = last.latest_ns.max(span.latest_ns);
                }
                _ => parts.push(span),
            }
        }
        let length = |part: &Span| extent(part.earliest_ns, part.latest_ns);
        let room = PLOT - 3.0 * BREAK * parts.len().saturating_sub(1) as f64;
        let scale = room / parts.iter().map(length).sum::<f64>().max(1.0);
        let mut x = left;
        let parts = parts.into_iter().map(|part| {
            let start = x;
            x += length(&part) * scale + 3.0 * BREAK;
            (part, start)
        });
        Self { parts: parts.collect(), scale }
    }

    fn x(&self, time: i64) -> f64 {
        let part = self.parts.iter().rfind(|(part, _)| part.earliest_ns <= time);
        part.map_or(0.0, |(part, x)| x + (time as f64 - part.earliest_ns as f64) * self.scale)
    }

    fn draw(&self, top: f64, height: f64) -> String {
        let mut svg = String::new();
        for (place, &(part, start)) in self.parts.iter().enumerate() {
            if place > 0 {
                svg += &rect(start - 2.0 * BREAK, top, BREAK, height, "gap");
                svg += &text(start - 1.5 * BREAK, top - 6.0, "middle", "…");
            }
            let is_wide = self.x(part.latest_ns) - start > 2.0 * BREAK;
            for time in [part.earliest_ns].into_iter().chain(is_wide.then_some(part.latest_ns)) {
                let x = self.x(time);
                svg += &line([x, top, x, top + height], "rule");
                svg += &text(x, top - 6.0, "middle", &Shift(time).to_string());
            }
        }
        svg
    }
}

/// A panel for each root cause, with a row for each arrival and departure of its chain.
pub fn picture(report: &Report) -> String {
    let causes = report.root_causes.iter().take(MAX_CAUSES);
    let panels: Vec<_> = causes.map(|cause| (cause, rows(cause))).collect();
    let labels = panels.iter().flat_map(|(_, rows)| rows).map(|row| row.label.chars().count());
    let left = 50.0 + CHARACTER * labels.max().unwrap_or(0) as f64;
    let details = panels.iter().map(|(cause, _)| cause.detail.chars().count()).max().unwrap_or(0);
    let width = (left + PLOT + VERDICT).max(CHARACTER * details as f64);
    let heading = match report.root_causes.len() {
        0 => "no fault was found".to_owned(),
        count if count > MAX_CAUSES => format!("the first {MAX_CAUSES} of {count} root causes"),
        _ => "planned against actual, from the start of each frame's period".to_owned(),
    };
    let mut body = text(12.0, 24.0, "title", &format!("{}: {heading}", report.network));
    let mut top = 40.0;
    if !panels.is_empty() {
        body += &(rect(12.0, 37.0, 24.0, 12.0, "planned") + &text(42.0, 47.0, "", "planned"));
        body += &(mark(120.0, 43.0, "kept") + &text(130.0, 47.0, "", "as planned"));
        body += &(mark(230.0, 43.0, "missed") + &text(240.0, 47.0, "", "off the plan"));
    }
    for (cause, rows) in &panels {
        body += &text(12.0, top + 40.0, "title", &cause.headline());
        body += &text(12.0, top + 58.0, "", &cause.detail);
        top += 88.0;
        let axis = Axis::new(rows, left);
        body += &axis.draw(top, ROW * rows.len() as f64);
        for row in rows {
            body += &draw(row, &axis, left, top + ROW / 2.0);
            top += ROW;
        }
    }
    let height = top + 16.0;
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
         viewBox=\"0 0 {width} {height}\">\n<style>{STYLE}</style>\n\
         <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{body}</svg>\n"
    )
}

fn rows(cause: &RootCause) -> Vec<Row> {
    let sides = |step: &Step| {
        let Step { stream, node, .. } = step;
        let row = |way: &str, port: &Option<String>, planned, actual, verdict| {
            let label = format!("{stream} {way} {node}.{}", port.as_ref()?);
            Some(Row { label, planned, actual, verdict })
        };
        let rx = row("into", &step.in_port, step.planned_rx, step.rx_ns, step.ingress);
        [rx, row("out of", &step.out_port, step.planned_tx, step.tx_ns, step.egress)]
    };
    cause.chain.iter().flat_map(sides).flatten().collect()
}

fn draw(row: &Row, axis: &Axis, left: f64, y: f64) -> String {
    let mut svg = text(left - 30.0, y + 4.0, "end", &row.label);
    if let Some(span) = row.planned {
        let (from, to) = (axis.x(span.earliest_ns), axis.x(span.latest_ns));
        svg += &rect(from - 6.0, y - 8.0, to - from + 12.0, 16.0, "planned");
    }
    let miss = row.planned.zip(row.actual).map(|(span, time)| (span.miss(time), time));
    let miss = miss.filter(|&(miss, _)| miss != 0 && row.verdict.is_some());
    svg.extend(miss.map(|(miss, time)| line([axis.x(time - miss), y, axis.x(time), y], "slip")));
    let class = if row.verdict.is_some() { "missed" } else { "kept" };
    svg.extend(row.actual.map(|time| mark(axis.x(time), y, class)));
    let verdict = row.verdict.map(|verdict| verdict.describe(miss.map(|(miss, _)| miss)));
    svg + &text(left + PLOT + 20.0, y + 4.0, class, &verdict.unwrap_or_default())
}

fn text(x: f64, y: f64, class: &str, words: &str) -> String {
    format!("<text class=\"{class}\" x=\"{x:.1}\" y=\"{y:.1}\">{}</text>\n", escape(words))
}

fn line([x1, y1, x2, y2]: [f64; 4], class: &str) -> String {
    format!("<path class=\"{class}\" d=\"M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}\"/>\n")
}

fn rect(x: f64, y: f64, width: f64, height: f64, class: &str) -> String {
    format!("<path class=\"{class}\" d=\"M{x:.1} {y:.1}h{width:.1}v{height:.1}H{x:.1}z\"/>\n")
}

fn mark(x: f64, y: f64, class: &str) -> String {
    format!("<circle class=\"{class}\" cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"4\"/>\n")
}
