//! Draws how many frames are later than each lateness, on logarithmic axes.

use std::fmt::Write;

const COLOURS: [&str; 4] = ["#2563eb", "#6b7280", "#d97706", "#15803d"];
/// The decades of each axis: from 0.1 us, and down from all frames.
const DECADES: f64 = 4.0;
const SHARES: f64 = 4.0;

fn x(micros: f64) -> f64 {
    70.0 + 540.0 * ((micros.log10() + 1.0) / DECADES).clamp(0.0, 1.0)
}

fn y(share: f64) -> f64 {
    20.0 + 240.0 * (-share.log10() / SHARES).clamp(0.0, 1.0)
}

/// An SVG with a curve for each named list of microseconds.
pub fn plot(curves: &[(String, Vec<f64>)]) -> String {
    let mut svg = String::from(
        "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 640 305' font-family='sans-serif' \
         font-size='12'>\n<rect width='640' height='305' fill='white'/>\n\
         <text x='340' y='297' text-anchor='middle'>arrival after the opening, us</text>\n\
         <text transform='translate(14 140) rotate(-90)' text-anchor='middle'>\
         frames later</text>\n",
    );
    for micros in [0.1, 0.5, 1.0, 2.0, 5.0, 10.0, 50.0, 100.0, 1000.0] {
        let x = x(micros);
        _ = writeln!(svg, "<path d='M{x:.0} 20V260' stroke='#e5e7eb'/>");
        _ = writeln!(svg, "<text x='{x:.0}' y='277' text-anchor='middle'>{micros}</text>");
    }
    for percent in [100.0, 10.0, 1.0, 0.1, 0.01] {
        let y = y(percent / 100.0);
        _ = writeln!(svg, "<path d='M70 {y:.0}H610' stroke='#e5e7eb'/>");
        _ = writeln!(svg, "<text x='64' y='{:.0}' text-anchor='end'>{percent}%</text>", y + 4.0);
    }
    for ((place, (name, values)), colour) in (0..).zip(curves).zip(COLOURS) {
        let mut sorted = values.clone();
        sorted.sort_by(|a, b| b.total_cmp(a));
        let share = |rank: usize| (rank + 1) as f64 / sorted.len() as f64;
        let points = sorted
            .iter()
            .enumerate()
            .map(|(rank, &own)| format!("{:.0},{:.0}", x(own), y(share(rank))));
        let mut points = Vec::from_iter(points);
        points.dedup();
        let (points, y) = (points.join(" "), 38 + 17 * place);
        _ = writeln!(
            svg,
            "<polyline points='{points}' fill='none' stroke='{colour}' stroke-width='2'/>"
        );
        _ = writeln!(svg, "<text x='602' y='{y}' text-anchor='end' fill='{colour}'>{name}</text>");
    }
    svg + "</svg>\n"
}
