//! The ratios as a bar chart.

use crate::ratios::Row;

const LABELS: f64 = 380.0;
/// The length of a bar of ratio 1.
const UNIT: f64 = 340.0;
/// A row with a higher ratio is left to the table.
const LONGEST: f64 = 1.4;
const ROW: f64 = 24.0;
const TOP: f64 = 46.0;

fn bar(index: usize, row: &Row) -> String {
    let y = TOP + ROW * index as f64;
    let x = |ratio: f64| LABELS + UNIT * ratio;
    let rectangle = |ratio: f64, fill: &str| {
        format!(r#"<rect x="{LABELS}" y="{y}" width="{:.1}" height="16" fill="{fill}"/>"#, (UNIT * ratio).max(1.0))
    };
    let (median, [low, high]) = (row.ratio.median(), [0.25, 0.75].map(|share| x(row.ratio.quantile(share))));
    [
        format!(r#"<text x="{}" y="{}" text-anchor="end">{}</text>"#, LABELS - 8.0, y + 12.0, row.title),
        rectangle(median, "#2b6cb0"),
        row.floor.as_ref().map_or(String::new(), |floor| rectangle(floor.median().min(median), "#a0aec0")),
        format!(r##"<path d="M{low:.1} {}H{high:.1}" stroke="#000"/>"##, y + 8.0),
        format!(r#"<text x="{}" y="{}">{median:.3}</text>"#, x(LONGEST), y + 12.0),
    ]
    .concat()
}

pub fn draw(rows: &[Row]) -> String {
    let rows: Vec<_> = rows.iter().filter(|row| row.ratio.median() < LONGEST).collect();
    let (width, height) = (LABELS + UNIT * LONGEST + 50.0, TOP + ROW * rows.len() as f64 + 8.0);
    let bars: Vec<String> = rows.iter().enumerate().map(|(index, row)| bar(index, row)).collect();
    format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-family="sans-serif" font-size="12">
<rect width="100%" height="100%" fill="#fff"/>
<text x="8" y="18" font-weight="bold">Time on Fenceline divided by the baseline's. Shorter is faster.</text>
<text x="8" y="34">Grey: libglvnd's own share. Black: the quartiles. Dashed: equal time.</text>
{}
<path d="M{} {TOP}V{height}" stroke="#000" stroke-dasharray="3"/>
</svg>
"##,
        bars.join("\n"),
        LABELS + UNIT,
    )
}
